import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { Mutex } from 'async-mutex';
import { findDamage, writeManifest } from './manifest.ts';
import { makeLocked, makeScratch, sweep, type Scratch } from './scratch.ts';

export function cacheFolder(): string {
  const base = process.env.XDG_CACHE_HOME;
  return join(base && isAbsolute(base) ? base : join(homedir(), '.cache'), 'thunderlan');
}

/** Each entry's verdict. A check takes milliseconds, for which every card in this process stands still. */
const verdicts = new Map<string, string | undefined>();

/** What is wrong with an entry that is there. Only a thorough check reads every file. */
export function damageOf(name: string, { thorough = false } = {}): string | undefined {
  const path = join(cacheFolder(), name);
  if (!existsSync(path)) return undefined;
  if (thorough || !verdicts.has(path)) verdicts.set(path, findDamage(path, thorough));
  return verdicts.get(path);
}

/** An entry, if it is there and sound. */
export function findCached(name: string): string | undefined {
  const path = join(cacheFolder(), name);
  return existsSync(path) && damageOf(name) === undefined ? path : undefined;
}

/** The names of all entries. */
export function entries(): string[] {
  const found = existsSync(cacheFolder()) ? readdirSync(cacheFolder(), { withFileTypes: true }) : [];
  return found.filter((entry) => !entry.isFile() && !entry.name.startsWith('.')).map(({ name }) => name);
}

export function discard(name: string): void {
  const work = makeWorkFolder();
  renameSync(join(cacheFolder(), name), join(work.path, name));
  work.remove();
}

/** The cause and the cure, if nothing in the cache could be run or loaded. */
export function noexecProblem(): string | undefined {
  let folder = cacheFolder();
  while (!existsSync(folder)) folder = dirname(folder);
  const real = `${realpathSync(folder)}/`;
  const mounts = existsSync('/proc/mounts') ? readFileSync('/proc/mounts', 'utf8').trim().split('\n') : [];
  const [mount] = mounts
    .map((line) => line.split(' '))
    .map(([, point, , options]) => ({ point: point.replaceAll('\\040', ' ').replace(/\/?$/, '/'), options }))
    .filter(({ point }) => real.startsWith(point))
    // The last to be mounted hides the others.
    .reverse()
    .sort((a, b) => b.point.length - a.point.length);
  if (!mount?.options.split(',').includes('noexec')) return undefined;
  return `the cache, ${cacheFolder()}, is on a file system that is mounted noexec; set XDG_CACHE_HOME to a folder from which programs may run`;
}

/** Guests that start together share one fetch. */
const turns = new Map<string, Mutex>();

type Build = (entry: string) => Promise<void>;

/**
 * Returns a cache entry, first building it if it is missing, damaged or to be renewed. It is built aside and renamed into place,
 * so an interruption or a second builder does no harm. Nothing may change an entry's files afterwards.
 */
export function cached(name: string, build: Build, { renew = false } = {}): Promise<string> {
  const path = join(cacheFolder(), name);
  const turn = turns.get(path) ?? new Mutex();
  turns.set(path, turn);
  return turn.runExclusive(() => (renew ? undefined : findCached(name)) ?? buildAside(path, build));
}

function isWritable(): boolean {
  try {
    mkdirSync(cacheFolder(), { recursive: true });
    accessSync(cacheFolder(), constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * As `cached`, for a kind of entry of which only the `kept` that were used last stay. With a cache that is read-only,
 * as in an image for CI, it builds a folder that lasts as long as the process.
 */
export async function cachedRecent(kind: string, key: string, kept: number, build: Build): Promise<string> {
  const name = `${kind}-${key}`;
  const entry = findCached(name) ?? (isWritable() ? await cached(name, build) : undefined);
  if (entry === undefined) {
    const { path } = makeScratch();
    await build(path);
    return path;
  }
  try {
    utimesSync(entry, new Date(), new Date());
    entries()
      .filter((other) => other.startsWith(`${kind}-`))
      .map((other) => join(cacheFolder(), other))
      .sort((one, other) => statSync(other).mtimeMs - statSync(one).mtimeMs)
      .slice(kept)
      .forEach((old) => rmSync(old, { recursive: true, force: true }));
  } catch {
    // Another run is doing the same, or the cache is read-only.
  }
  return entry;
}

const identityOf = (path: string): number | undefined => lstatSync(path, { throwIfNoEntry: false })?.ino;

function unwritable(cause: unknown): Error {
  const { code = '' } = cause as NodeJS.ErrnoException;
  const cure = /^(ENOSPC|EDQUOT)$/.test(code)
    ? 'free some space there, or set XDG_CACHE_HOME'
    : 'set XDG_CACHE_HOME to a folder of yours that can hold programs and links';
  return new Error(`cannot write to ${cacheFolder()} (${code}); ${cure}`, { cause });
}

/** Whether an error is the file system's refusal to be written. */
export const isWriteError = (error: unknown): boolean =>
  /^(ENOSPC|EDQUOT|EROFS|EFBIG|EPERM|EACCES|ENOTSUP|EIO)$/.test((error as NodeJS.ErrnoException).code ?? '');

function makeWorkFolder(): Scratch {
  try {
    mkdirSync(cacheFolder(), { recursive: true });
    sweep(cacheFolder());
    return makeLocked(cacheFolder(), { hidden: true });
  } catch (cause) {
    throw (cause as NodeJS.ErrnoException).code ? unwritable(cause) : cause;
  }
}

async function buildAside(path: string, build: Build): Promise<string> {
  const before = identityOf(path);
  const work = makeWorkFolder();
  const [entry, old, mark] = ['entry', 'old', 'mark'].map((name) => join(work.path, name));
  const isOvertaken = (): boolean => ![before, undefined].includes(identityOf(path));
  try {
    mkdirSync(entry);
    writeFileSync(mark, '');
    await build(entry);
    writeManifest(entry);
    // No lock stops `rm`, and a build makes its folders again, so the manifest would list only the later files.
    if (!existsSync(mark))
      throw new Error(`${cacheFolder()} was emptied while it was being filled; try again`);
    if (identityOf(path) !== undefined && !isOvertaken()) renameSync(path, old);
    renameSync(entry, path);
  } catch (error) {
    if (!isOvertaken()) throw isWriteError(error) ? unwritable(error) : error;
  } finally {
    work.remove();
  }
  verdicts.delete(path);
  return path;
}
