import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readSync, writeSync } from 'node:fs';

const KEY_BYTES = 32;
const SECRET_DIGITS = 32;
const { O_APPEND, O_CREAT, O_NOFOLLOW, O_RDWR } = constants;

/** In memory, so that it needs no writable home, and lies in no folder that a user would share with a guest. */
const KEY_FILE = `/dev/shm/thunderlan-${process.geteuid?.()}.key`;

/** The same for all of a user's runs. Without a private file it is new, and only a tab's recovery is lost. */
export function userKey(path = KEY_FILE): Buffer {
  const key = randomBytes(KEY_BYTES);
  let fd;
  try {
    fd = openSync(path, O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW, 0o600);
    const { uid, mode, nlink, size } = fstatSync(fd);
    if (uid !== process.geteuid?.() || mode !== (constants.S_IFREG | 0o600) || nlink !== 1) return key;
    // Two runs that start at once both append, and both read what came first.
    if (size < KEY_BYTES) writeSync(fd, key);
    readSync(fd, key, 0, KEY_BYTES, 0);
    return key;
  } catch {
    return key;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

const sign = (key: Buffer | string, text: string): string =>
  createHmac('sha256', key).update(text).digest('hex');

/**
 * The first part of every path on the page's server. Each run has its own, so a program that takes the port afterwards
 * hears only a dead one from an open tab. A tab that was let in gets `key`, keeps it in memory and never sends it. From
 * that and the `salt` that comes with a refusal, it works out the next run's secret.
 */
export class Secret {
  readonly salt = randomBytes(KEY_BYTES).toString('hex');
  readonly key: string;
  readonly prefix: string;

  constructor(port: number) {
    this.key = sign(userKey(), String(port));
    this.prefix = `/${sign(this.key, this.salt).slice(0, SECRET_DIGITS)}/`;
  }

  /** What follows the secret in a request's URL, or undefined if it has none. */
  strip(url = ''): string | undefined {
    const given = Buffer.alloc(this.prefix.length);
    given.write(url);
    return timingSafeEqual(given, Buffer.from(this.prefix)) ? url.slice(given.length) : undefined;
  }
}
