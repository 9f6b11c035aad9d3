/** A guest's memory holds parts of its disks, so it must meet them again exactly as it left them. */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { makeScratch } from '../../host/scratch.ts';
import {
  changeMedium,
  listDrives,
  readOverlay,
  writeContents,
  writeOverlay,
  type Drive,
  type Layer,
  type Medium,
} from '../qemu/drives.ts';
import { renameImage } from '../qemu/paths.ts';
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

const cureFor = (file: DiskFile | undefined, otherwise: string): string =>
  file?.copy ? 'add --revert to start from the disk as it was, which leaves yours untouched' : otherwise;

const changed = (path: string, file?: DiskFile): Error =>
  new UsageError(
    `the disk ${JSON.stringify(path)} has changed since the machine was saved, and resuming would corrupt it; ${cureFor(file, 'put back a copy from that time, or boot afresh')}`,
  );

/** QEMU's own refusal would not say where the name came from. */
export function refuseMissingDisks({ drives }: SavedMachine): void {
  for (const { files, layers } of drives) {
    // An image that was named anew may have its backing files beside it.
    const top = files.filter(({ path }) => files.length === 1 || path === layers?.at(0)?.path);
    const file = top.find(({ path }) => !existsSync(path));
    if (file)
      throw new UsageError(
        `the machine's disk ${JSON.stringify(file.path)} is missing; put it there, or ${cureFor(file, "give QEMU's arguments again with its new path")}`,
      );
  }
}

/** The saved files in the order of these paths. Those that have been renamed keep their order. */
function pairedWith(paths: string[], files: DiskFile[]): DiskFile[] {
  const same = paths.map((path) => files.find((file) => resolve(file.path) === resolve(path)));
  const rest = files.filter((file) => !same.includes(file));
  return same.flatMap((file) => file ?? rest.splice(0, 1));
}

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
      const { id, qdev, medium, layers } = drive;
      saved.push({ name: id || qdev, medium, files, layers, folders, contents: contents[index], overlay });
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
  const nameOf = (medium?: Medium, top?: Layer): string | undefined =>
    medium && renameImage(top?.path ?? medium.filename, (path) => resolve(path));
  const wrong = (await findDrives(qmp, machine)).filter(
    ([
      { medium: then, overlay, layers },
      {
        medium: now,
        removable,
        layers: [top],
      },
    ]) =>
      removable &&
      (nameOf(now, top) !== nameOf(then, layers?.at(0)) ||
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
    for (const [index, file] of pairedWith(drive.files, files).entries())
      if (!(await isUnchanged(drive.files[index], file))) throw changed(drive.files[index], file);
    for (const [index, { path, digest }] of folders.entries())
      if (!digest.equals(await digestFolder(foldersOf(drive).at(index) ?? path)))
        throw changed(`fat:${path}`);
    if (contents && !(await digestRemote(qmp, drive))?.equals(contents)) throw changed(name);
    if (overlay && drive.overlay) await readOverlay(qmp, drive.overlay.node, machine.path, overlay);
  }
}
