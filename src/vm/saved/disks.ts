/** A guest's memory holds parts of its disks, so it must meet them again exactly as it left them. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { makeScratch } from '../../host/scratch.ts';
import {
  changeMedium,
  listDrives,
  readOverlay,
  writeContents,
  writeOverlay,
  type Drive,
} from '../qemu/drives.ts';
import type { Qmp } from '../qemu/qmp.ts';
import type { DiskFile, SavedDrive, SavedMemory } from './description.ts';
import type { Draft, SavedMachine } from './file.ts';
import { describeFile, digestFolder, digestOf, isUnchanged } from './host-files.ts';
import { listMemoryFiles, type MemoryFile } from './memory.ts';

/** A disk that only QEMU can read is copied in order to be compared. */
const MAX_REMOTE_GIB = 8;
const BLANK = createHash('sha256').digest();

const overlayCopy = (draft: Draft, index: number): string => join(draft.folder, `overlay-${index}`);
const foldersOf = ({ sources }: Drive): string[] =>
  sources.filter(({ kind }) => kind === 'folder').map(({ path }) => path);

const changed = (path: string): Error =>
  new UsageError(
    `the disk ${JSON.stringify(path)} has changed since the machine was saved, and resuming would corrupt it; put back a copy from that time, or boot afresh`,
  );

async function digestRemote(qmp: Qmp, { id, qdev, image, sources }: Drive): Promise<Buffer | undefined> {
  if (!image || !sources.some(({ kind }) => kind === 'remote')) return undefined;
  if (image.size > MAX_REMOTE_GIB * 2 ** 30)
    throw new Error(
      `the drive ${id || qdev} is no file of this host's, and such a disk is compared only up to ${MAX_REMOTE_GIB} GiB; copy it to a file`,
    );
  const scratch = makeScratch({ bytes: image.size });
  const copy = join(scratch.path, 'disk');
  return writeContents(qmp, image, copy)
    .then(() => digestOf(copy))
    .finally(() => scratch.remove());
}

/**
 * Takes what only QEMU can read, before it writes the machine and so gives up its disks. The function that it
 * returns does the rest afterwards, since QEMU writes to them as it gives them up.
 */
export async function saveDrives(
  qmp: Qmp,
  drives: Drive[],
  draft: Draft,
): Promise<() => Promise<SavedDrive[]>> {
  const contents: (Buffer | undefined)[] = [];
  for (const [index, drive] of drives.entries()) {
    contents.push(await digestRemote(qmp, drive));
    if (drive.overlay) await writeOverlay(qmp, drive.overlay, overlayCopy(draft, index));
  }
  return async () => {
    const saved: SavedDrive[] = [];
    for (const [index, drive] of drives.entries()) {
      const files: DiskFile[] = [];
      for (const path of drive.files) files.push(await describeFile(path));
      const folders = await Promise.all(
        foldersOf(drive).map(async (path) => ({ path, digest: await digestFolder(path) })),
      );
      const overlay = drive.overlay && (await draft.attach(overlayCopy(draft, index)));
      const { id, qdev, medium } = drive;
      saved.push({ name: id || qdev, medium, files, folders, contents: contents[index], overlay });
    }
    return saved;
  };
}

/** Writes through a mapping need not change a file's times, so these have no stamp. */
export function describeMemory(files: MemoryFile[]): Promise<SavedMemory[]> {
  return Promise.all(
    files.map(async ({ id, path }) => ({ id, file: { ...(await describeFile(path)), stamp: '' } })),
  );
}

/** The save has all that the guest saw in them, so one that is new and blank will do too. */
export async function checkMemory(qmp: Qmp, { memory = [] }: SavedMachine): Promise<void> {
  for (const { id, path } of await listMemoryFiles(qmp)) {
    const saved = memory.find((other) => other.id === id);
    if (saved && !(await isUnchanged(path, saved.file)) && !BLANK.equals(await digestOf(path)))
      throw changed(path);
  }
}

async function findDrives(qmp: Qmp, machine: SavedMachine): Promise<[SavedDrive, Drive][]> {
  const drives = await listDrives(qmp);
  return machine.drives.map((saved) => {
    const drive = drives.find(({ id, qdev }) => id === saved.name || qdev === saved.name);
    if (drive) return [saved, drive];
    throw new UsageError(
      `the saved machine had a drive ${saved.name}, and this one has none; undo any change to its config files`,
    );
  });
}

/** Puts back the media that were changed on the monitor. QEMU puts no overlay on those. */
async function restoreMedia(qmp: Qmp, machine: SavedMachine, snapshot: boolean): Promise<void> {
  const wrong = (await findDrives(qmp, machine)).filter(
    ([{ medium: then, overlay }, { medium: now, removable }]) =>
      removable &&
      (now?.filename !== then?.filename ||
        now?.format !== then?.format ||
        (!overlay && !snapshot && now?.readOnly !== then?.readOnly)),
  );
  // A medium may have gone from one drive to another, and cannot be in both.
  for (const [, drive] of wrong) await changeMedium(qmp, drive, undefined);
  for (const [{ medium }, drive] of wrong)
    if (medium) await changeMedium(qmp, drive, { ...medium, readOnly: medium.readOnly || snapshot });
}

/** Checks each disk, and gives it back the guest's writes. With `snapshot`, none may be written to. */
export async function restoreDrives(qmp: Qmp, machine: SavedMachine, snapshot: boolean): Promise<void> {
  await restoreMedia(qmp, machine, snapshot);
  for (const [{ name, files, folders = [], contents, overlay }, drive] of await findDrives(qmp, machine)) {
    if (drive.files.length !== files.length || (overlay && !drive.overlay))
      throw changed(drive.files.at(0) ?? name);
    for (const [index, path] of drive.files.entries())
      if (!(await isUnchanged(path, files[index]))) throw changed(path);
    for (const [index, { path, digest }] of folders.entries())
      if (!digest.equals(await digestFolder(foldersOf(drive).at(index) ?? path)))
        throw changed(`fat:${path}`);
    if (contents && !(await digestRemote(qmp, drive))?.equals(contents)) throw changed(name);
    if (overlay && drive.overlay) await readOverlay(qmp, drive.overlay.node, machine.path, overlay);
  }
}
