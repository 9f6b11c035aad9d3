import {
  closeSync,
  fstatSync,
  mkdtempSync,
  openSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statfsSync,
  constants,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HOST_PROBLEM, libc } from './libc.ts';

/** Leaves room for a name within a socket path's 107 bytes. */
const MAX_BASE = 60;
const LOCK_NOW = 2 | 4;
/** A folder gets this name only once it is locked, and the lock ends with its process. */
const LOCKED_NAME = /^\.?thunderlan-\w{6}\.run(\.old)*$/;
const MEGABYTE = 1 << 20;

/** Whether make, a shell or a configuration file would take a path as one word, with no quoting. */
export const isPlainPath = (path: string): boolean => /^[\w/.+-]+$/.test(path);

export interface Scratch {
  path: string;
  remove: () => void;
}

export interface Needs {
  /** The free space that the work takes. The default is a megabyte. */
  bytes?: number;
  /** Takes /tmp in place of a TMPDIR whose path is not plain. */
  plain?: boolean;
}

/** Each folder of ours, with the descriptor that locks it. */
const folders = new Map<string, number>();
const swept = new Set<string>();

/** What cannot be removed now is another user's, has gone already, or is left to the next run. */
function tryTo(work: () => void): void {
  try {
    work();
  } catch {
    // None of these is worth failing a run for.
  }
}

function destroy(path: string): void {
  // A program that is still ending, such as smbd, can make no new file by a path that has gone.
  tryTo(() => renameSync(path, `${path}.old`));
  for (const name of [`${path}.old`, path]) tryTo(() => rmSync(name, { recursive: true }));
}

function remove(path: string): void {
  const lock = folders.get(path);
  if (lock === undefined) return;
  folders.delete(path);
  destroy(path);
  closeSync(lock);
}

// One listener for all, since Node warns of a leak past ten.
process.on('exit', () => folders.forEach((_, path) => remove(path)));

const openFolder = (path: string): number => openSync(path, constants.O_DIRECTORY | constants.O_NOFOLLOW);

/** Removes what killed runs have left. Unlike a process id, a lock is seen from another container too. */
export function sweep(base: string): void {
  if (swept.has(base)) return;
  swept.add(base);
  const removeIfAbandoned = (path: string): void => {
    const fd = openFolder(path);
    if (fstatSync(fd).uid === process.getuid?.() && libc.flock(fd, LOCK_NOW) === 0) destroy(path);
    closeSync(fd);
  };
  tryTo(() => {
    for (const name of readdirSync(base))
      if (LOCKED_NAME.test(name)) tryTo(() => removeIfAbandoned(join(base, name)));
  });
}

function checkRoom(base: string, bytes: number): void {
  const { bavail, bsize, blocks } = statfsSync(base);
  // Some file systems have no fixed size, and report none.
  if (blocks === 0 || bavail * bsize >= bytes) return;
  throw new Error(
    `the temporary folder ${base} has ${Math.floor((bavail * bsize) / MEGABYTE)} MB free, and ${Math.ceil(bytes / MEGABYTE)} MB are needed; free some space there, or set TMPDIR to another folder`,
  );
}

/** A new folder in `base`, which `sweep` removes once this process has ended. */
export function makeLocked(base: string, { hidden = false } = {}): Scratch {
  const made = mkdtempSync(join(base, hidden ? '.thunderlan-' : 'thunderlan-'));
  const lock = openFolder(made);
  const path = libc.flock(lock, LOCK_NOW) === 0 ? `${made}.run` : made;
  renameSync(made, path);
  folders.set(path, lock);
  return { path, remove: () => remove(path) };
}

/** A private folder for sockets and other files of one run. */
export function makeScratch({ bytes = MEGABYTE, plain }: Needs = {}): Scratch {
  if (HOST_PROBLEM) throw new Error(HOST_PROBLEM);
  let base = tmpdir();
  try {
    base = realpathSync(base);
    if (Buffer.byteLength(base) > MAX_BASE || (plain && !isPlainPath(base))) base = '/tmp';
    sweep(base);
    checkRoom(base, bytes);
    return makeLocked(base);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === undefined) throw cause;
    const cure = /^(ENOSPC|EDQUOT)$/.test(code) ? 'free some space there, or ' : '';
    throw new Error(
      `cannot write to the temporary folder ${base} (${code}); ${cure}set TMPDIR to a folder of yours`,
      { cause },
    );
  }
}
