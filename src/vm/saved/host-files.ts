/** Tells whether a file or folder of the host's is the one, and as it was. */
import { createHash } from 'node:crypto';
import { opendirSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { digestFile } from '../../host/file-digest.ts';
import type { DiskFile } from './description.ts';

export async function withFile<Result>(
  path: string,
  flags: string,
  work: (file: FileHandle) => Promise<Result>,
): Promise<Result> {
  const file = await open(path, flags);
  return work(file).finally(() => file.close());
}

function unlessUnreadable<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The same for every path that leads to one file. */
export function identityOf(path: string): string | undefined {
  const file = unlessUnreadable(() => statSync(path, { bigint: true }));
  return file && `${file.dev}:${file.ino}`;
}

/** A path for each file that a process has open. Linux hides those of one that has more rights than we have. */
export function descriptorsOf(pid: number | undefined): string[] {
  const folder = `/proc/${pid}/fd`;
  return (unlessUnreadable(() => readdirSync(folder)) ?? []).map((fd) => join(folder, fd));
}

/** What such a path leads to, unless it has been closed since. */
export const nameOf = (descriptor: string): string | undefined =>
  unlessUnreadable(() => readlinkSync(descriptor));

/** A device's times say nothing of its contents, so it has no stamp. */
function stampOf(path: string): Pick<DiskFile, 'size' | 'stamp'> {
  const file = statSync(path, { bigint: true });
  const stamp = file.isFile() ? [file.dev, file.ino, file.mtimeNs, file.ctimeNs].join() : '';
  return { size: Number(file.size), stamp };
}

export const digestOf = (path: string): Promise<Buffer> => withFile(path, 'r', (file) => digestFile(file));

export async function describeFile(path: string): Promise<DiskFile> {
  return { path, ...stampOf(path), digest: await digestOf(path) };
}

export async function isUnchanged(path: string, saved: DiskFile): Promise<boolean> {
  const { size, stamp } = stampOf(path);
  if (size !== saved.size) return false;
  return (stamp !== '' && stamp === saved.stamp) || saved.digest.equals(await digestOf(path));
}

/** What QEMU finds in a `fat:` folder, in the host's own order, since that decides where each file lies on the disk. */
function entriesOf(folder: string, within = ''): { name: string; size: number | 'folder' }[] {
  const names: string[] = [];
  const listing = opendirSync(join(folder, within));
  for (let entry; (entry = listing.readSync());) names.push(join(within, entry.name));
  listing.closeSync();
  return names.flatMap((name) => {
    const found = unlessUnreadable(() => statSync(join(folder, name)));
    if (!found?.isDirectory()) return found ? [{ name, size: found.size }] : [];
    return [{ name, size: 'folder' as const }, ...entriesOf(folder, name)];
  });
}

export function layoutOf(folder: string): string | undefined {
  return unlessUnreadable(() => JSON.stringify(entriesOf(folder)));
}

export async function digestFolder(folder: string): Promise<Buffer> {
  const hash = createHash('sha256');
  for (const { name, size } of entriesOf(folder)) {
    hash.update(JSON.stringify([name, size]));
    if (size !== 'folder' && size > 0) hash.update(await digestOf(join(folder, name)));
  }
  return hash.digest();
}
