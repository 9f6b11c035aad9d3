/** A guest's memory holds parts of its disks, so it must meet them again exactly as it left them. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { digestFile } from '../../host/file-digest.ts';
import { changeMedium, listDrives, readOverlay, writeOverlay, type Drive } from '../qemu/drives.ts';
import type { Qmp } from '../qemu/qmp.ts';
import type { DiskFile, SavedDrive } from './description.ts';
import { withFile, type Draft, type SavedMachine } from './file.ts';

/** A device's times say nothing of its contents, so it has no stamp. */
function stampOf(path: string): Pick<DiskFile, 'size' | 'stamp'> {
  const file = statSync(path, { bigint: true });
  const stamp = file.isFile() ? [file.dev, file.ino, file.mtimeNs, file.ctimeNs].join() : '';
  return { size: Number(file.size), stamp };
}

const digestOf = (path: string): Promise<Buffer> => withFile(path, 'r', (file) => digestFile(file));

async function isUnchanged(path: string, saved: DiskFile): Promise<boolean> {
  const { size, stamp } = stampOf(path);
  if (size !== saved.size) return false;
  return (stamp !== '' && stamp === saved.stamp) || saved.digest.equals(await digestOf(path));
}

const overlayCopy = (draft: Draft, index: number): string => join(draft.folder, `overlay-${index}`);

/** This comes before the machine is written, since QEMU then gives up its disks. */
export async function copyOverlays(qmp: Qmp, drives: Drive[], draft: Draft): Promise<void> {
  for (const [index, { overlay }] of drives.entries())
    if (overlay) await writeOverlay(qmp, overlay, overlayCopy(draft, index));
}

/** This comes after, since QEMU writes to them as it gives them up. */
export async function describeDrives(drives: Drive[], draft: Draft): Promise<SavedDrive[]> {
  const saved: SavedDrive[] = [];
  for (const [index, { id, qdev, medium, files: paths, overlay }] of drives.entries()) {
    const files: DiskFile[] = [];
    for (const path of paths) files.push({ path, ...stampOf(path), digest: await digestOf(path) });
    const extent = overlay && (await draft.attach(overlayCopy(draft, index)));
    saved.push({ name: id || qdev, medium, files, overlay: extent });
  }
  return saved;
}

async function findDrive(qmp: Qmp, { name }: SavedDrive): Promise<Drive> {
  const drive = (await listDrives(qmp)).find(({ id, qdev }) => id === name || qdev === name);
  if (drive) return drive;
  throw new UsageError(
    `the saved machine had a drive ${name}, and this one has none; undo any change to its config files`,
  );
}

/** Checks each disk, and gives it back the guest's writes. With `snapshot`, none may be written to. */
export async function restoreDrives(qmp: Qmp, machine: SavedMachine, snapshot: boolean): Promise<void> {
  for (const saved of machine.drives) {
    const { medium, files, overlay } = saved;
    let drive = await findDrive(qmp, saved);
    if (drive.removable && drive.medium?.filename !== medium?.filename) {
      // It was changed on the monitor. QEMU puts no overlay on such a medium.
      await changeMedium(qmp, drive, medium && { ...medium, readOnly: medium.readOnly || snapshot });
      drive = await findDrive(qmp, saved);
    }
    const refuse = (path: string): Error =>
      new UsageError(
        `the disk ${JSON.stringify(path)} has changed since the machine was saved, and resuming would corrupt it; put back a copy from that time, or boot afresh`,
      );
    if (drive.files.length !== files.length || (overlay && !drive.overlay))
      throw refuse(drive.files.at(0) ?? saved.name);
    for (const [index, path] of drive.files.entries())
      if (!(await isUnchanged(path, files[index]))) throw refuse(path);
    if (overlay && drive.overlay) await readOverlay(qmp, drive.overlay.node, machine.path, overlay);
  }
}
