/** A save carries a copy of each disk that the guest writes to, so that it stays a point to go back to. */
import { existsSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { copyData, hasMoreData } from '../../host/file-digest.ts';
import { makeScratch, type Scratch } from '../../host/scratch.ts';
import { shellWord } from '../qemu/arguments.ts';
import { withConfigs } from './arguments.ts';
import type { DiskFile, SavedDrive } from './description.ts';
import type { Draft, SavedMachine } from './file.ts';
import { digestOf, isUnchanged, withFile } from './host-files.ts';
import { diskFiles, withPaths } from './locate.ts';

/** Of one disk, without its blocks of zeros. */
const MAX_COPY_GIB = 4;
const FULL = /^(ENOSPC|EDQUOT|EFBIG)$/;

const isWritten = ({ medium, overlay }: SavedDrive): boolean => medium?.readOnly === false && !overlay;

/** Gives the reason if it makes no copy. */
async function copyDisk(file: DiskFile, draft: Draft, gibibytes: number): Promise<string | undefined> {
  if (await withFile(file.path, 'r', (disk) => hasMoreData(disk, gibibytes * 2 ** 30)))
    return `it holds more than ${gibibytes} GiB`;
  try {
    file.copy = await draft.attachDisk(file.path);
    return undefined;
  } catch (error) {
    if (FULL.test((error as NodeJS.ErrnoException).code ?? '')) return 'there is no room for it';
    throw error;
  }
}

/** Also copies the `temporary` files, which a resume would not find. Returns a sentence for each disk that it leaves out. */
export async function copyDisks(
  drives: SavedDrive[],
  draft: Draft,
  temporary: string[] = [],
  gibibytes = MAX_COPY_GIB,
): Promise<string[]> {
  const notes: string[] = [];
  for (const drive of drives) {
    const file = drive.files.find(({ path }) => path === drive.layers?.at(0)?.path);
    const isTemporary = file !== undefined && temporary.includes(file.path);
    if (!isTemporary && (!isWritten(drive) || (drive.files.length === 0 && !drive.contents))) continue;
    const why = file ? await copyDisk(file, draft, gibibytes) : 'it is not one plain file';
    if (why === undefined) continue;
    const disk = JSON.stringify(file?.path ?? drive.name);
    if (isTemporary) throw new Error(`ENOSPC while copying the disk ${disk}`);
    notes.push(
      `The save has no copy of the disk ${disk}, since ${why}. Once that disk changes, the save is of no use.`,
    );
  }
  return notes;
}

/** Writes the save's copy to a new file. A memory file needs none, since its contents are in QEMU's data. */
async function extract(
  saved: SavedMachine,
  { path, size, copy, digest }: DiskFile,
  target: string,
): Promise<void> {
  const write = withFile(target, 'wx', async (to) => {
    try {
      await to.chmod(0o600);
      await to.truncate(size);
      if (!copy) return;
      await withFile(saved.path, 'r', (from) => copyData(from, copy.offset, copy.size, to, 0));
      if (!digest.equals(await digestOf(target)))
        throw new UsageError(`the save's copy of ${JSON.stringify(path)} is damaged; copy the save again`);
    } catch (error) {
      rmSync(target);
      throw error;
    }
  });
  await write.catch((cause: NodeJS.ErrnoException) => {
    if (!cause.code) throw cause;
    const cure = 'make room there, or move the save to a folder that you can write to';
    throw new Error(`cannot write ${JSON.stringify(target)} (${cause.code}); ${cure}`, { cause });
  });
}

async function withCopies(
  saved: SavedMachine,
  files: DiskFile[],
  targetOf: (path: string) => string,
): Promise<{ saved: SavedMachine; copies: Map<string, string> }> {
  const copies = new Map<string, string>();
  try {
    for (const file of files) {
      if (copies.has(resolve(file.path))) continue;
      const target = targetOf(file.path);
      await extract(saved, file, target);
      copies.set(resolve(file.path), target);
    }
  } catch (error) {
    for (const target of copies.values()) rmSync(target);
    throw error;
  }
  return { saved: withConfigs(withPaths(saved, (path) => copies.get(resolve(path)) ?? path)), copies };
}

/** `disk.img` becomes `disk.reverted-1.img`. */
function unusedName(folder: string, path: string): string {
  const { name, ext } = parse(basename(path).replace(/\.reverted-\d+/, ''));
  for (let number = 1; ; number++) {
    const target = join(folder, `${name}.reverted-${number}${ext}`);
    if (!existsSync(target)) return target;
  }
}

/** The machine on new disks beside the save, which are as its own were. `notes` tell the user of them. */
export async function revert(
  machine: SavedMachine,
): Promise<{ saved: SavedMachine; files: string[]; notes: string[] }> {
  const written = machine.drives.filter(
    (drive) => isWritten(drive) && (drive.files.length > 0 || drive.contents),
  );
  const lacking = written.find(({ files }) => !files.some(({ copy }) => copy));
  if (lacking)
    throw new UsageError(
      `--revert: the save has no copy of the disk ${JSON.stringify(lacking.files.at(0)?.path ?? lacking.name)}; leave --revert out to go on with that disk`,
    );
  const files = [
    ...diskFiles(machine).filter(({ copy }) => copy),
    ...(machine.memory ?? []).map(({ file }) => file),
  ];
  const { saved, copies } = await withCopies(machine, files, (path) =>
    unusedName(dirname(machine.path), path),
  );
  const notes = [...copies].map(
    ([path, copy]) =>
      `${path} is left as it is, and the guest's writes go to ${copy}. A new save goes on with that file. To keep it as your disk, shut the guest down and run: mv ${shellWord(copy)} ${shellWord(path)}`,
  );
  return { saved, files: [...copies.values()], notes };
}

/** For a machine that writes to no disk: temporary copies stand in for those that have changed or gone. */
export async function withStandIns(
  machine: SavedMachine,
): Promise<{ saved: SavedMachine; files: string[]; scratch?: Scratch }> {
  const files: DiskFile[] = [];
  for (const file of diskFiles(machine))
    if (file.copy && !(existsSync(file.path) && (await isUnchanged(file.path, file)))) files.push(file);
  if (files.length === 0) return { saved: machine, files: [] };
  const scratch = makeScratch({ bytes: statSync(machine.path).blocks * 512 });
  const { saved, copies } = await withCopies(machine, files, (path) => unusedName(scratch.path, path));
  return { saved, files: [...copies.values()], scratch };
}
