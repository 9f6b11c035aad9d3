import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  ftruncateSync,
  openSync,
  realpathSync,
  rmSync,
  statSync,
  statfsSync,
  writeSync,
} from 'node:fs';
import { Socket } from 'node:net';

const CHUNK_SIZE = 256 * 1024;
const FLUSH_MS = 200;
/** How much may wait for a slow reader of a pipe. */
const MAX_BACKLOG = 16 << 20;
const CLOSE_MS = 1000;
const STDOUT = 1;
/** What is left free for others: this much, or this share of a small disk. */
const Spare = { BYTES: 256 << 20, SHARE: 0.05 };
const FREE_SPACE = 'free some space and start again';
export const READER_LEFT = 'its reader has left';

function open(path: string, hold: boolean): number {
  if (path === '-') return STDOUT;
  // Opened for reading too, a FIFO needs no reader yet.
  const fifo = statSync(path, { throwIfNoEntry: false })?.isFIFO();
  const flags = constants.O_WRONLY | constants.O_CREAT | (hold ? 0 : constants.O_TRUNC);
  return openSync(path, fifo ? constants.O_RDWR : flags, 0o600);
}

/** Where a recording goes: a file, a FIFO, or `-` for standard output. It never waits for a reader. */
export class Sink {
  /** Records are built in place here, at the offset that `reserve` returns. */
  chunk = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  /** Why the recording has stopped. */
  failure?: string;
  onFailure?: (failure: string) => void;
  empty = true;
  private filled = 0;
  private readonly fd: number;
  private readonly pipe?: Socket;
  /** How long the file is, up to the end of its last whole record. Undefined for anything but a file. */
  private size?: number;
  private timer?: NodeJS.Timeout;
  /** What waits for `release`, and whether the file was made for it. */
  private held?: { bytes: Buffer; isNew: boolean };

  /** With `hold`, a file stays as it was until `release`. An empty one has nothing to lose, and is not held. */
  constructor(
    readonly path: string,
    hold = false,
  ) {
    const isNew = !existsSync(path);
    try {
      this.fd = open(path, hold);
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      throw new Error(`cannot write ${JSON.stringify(path)} (${code}); choose a file in a folder of yours`, {
        cause,
      });
    }
    const kind = fstatSync(this.fd);
    if (kind.isFile()) this.size = kind.size;
    if (hold && kind.isFile() && this.fd !== STDOUT && (isNew || kind.size > 0))
      this.held = { bytes: Buffer.of(), isNew };
    if (!kind.isFIFO() && !kind.isSocket()) return;
    this.pipe = new Socket({ fd: this.fd, readable: false });
    this.pipe.on('error', () => this.fail(READER_LEFT));
  }

  get backedUp(): boolean {
    return (this.pipe?.writableLength ?? this.held?.bytes.length ?? 0) > MAX_BACKLOG;
  }

  reserve(size: number): number {
    if (this.filled + size > this.chunk.length) this.flush();
    if (size > this.chunk.length) this.chunk = Buffer.allocUnsafeSlow(size);
    this.empty = false;
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS);
    return (this.filled += size) - size;
  }

  write(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.chunk.set(bytes, at);
  }

  /** Discards what was written, if this is a file of our own. A pipe's reader has it already. */
  rewind(): void {
    if (this.size === undefined || this.fd === STDOUT || this.failure !== undefined) return;
    this.size = this.filled = 0;
    this.empty = true;
    if (this.held) this.held.bytes = Buffer.of();
    else this.truncate();
  }

  /** Replaces the file's contents with what has been held back. */
  release(): void {
    this.flush();
    const { held } = this;
    if (!held) return;
    this.held = undefined;
    this.size = 0;
    this.truncate();
    this.write(held.bytes);
    this.empty = held.bytes.length === 0;
    this.flush();
  }

  fail(reason: string): void {
    if (this.failure !== undefined) return;
    this.failure = reason;
    this.onFailure?.(reason);
  }

  async close(): Promise<void> {
    this.flush();
    const { pipe } = this;
    if (this.held?.isNew && existsSync(this.path)) rmSync(realpathSync(this.path));
    if (!pipe) return this.fd === STDOUT ? undefined : closeSync(this.fd);
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, CLOSE_MS);
      pipe.write('', () => resolve(clearTimeout(timer)));
    });
    pipe.destroy();
  }

  private flush(): void {
    const { chunk, filled } = this;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.filled = 0;
    if (this.failure !== undefined || filled === 0) return;
    if (this.held)
      return void (this.held.bytes = Buffer.concat([this.held.bytes, chunk.subarray(0, filled)]));
    if (this.pipe) return void this.pipe.write(Buffer.from(chunk.subarray(0, filled)));
    try {
      if (this.size && !this.hasRoom(filled)) return this.fail(`the disk is nearly full; ${FREE_SPACE}`);
      for (let done = 0; done < filled;)
        done += writeSync(this.fd, chunk, done, filled - done, this.positionOf(done));
      if (this.size !== undefined) this.size += filled;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      this.truncate();
      this.fail(
        code === 'ENOSPC' || code === 'EDQUOT'
          ? `the disk is full; ${FREE_SPACE}`
          : `a write failed (${code})`,
      );
    }
  }

  private hasRoom(bytes: number): boolean {
    try {
      const { bavail, blocks, bsize } = statfsSync(`/proc/self/fd/${this.fd}`);
      return blocks === 0 || bavail * bsize - bytes >= Math.min(Spare.BYTES, Spare.SHARE * blocks * bsize);
    } catch {
      return true;
    }
  }

  /** Null is wherever the descriptor stands, which a rewind does not move. */
  private positionOf(offset: number): number | null {
    return this.size === undefined || this.fd === STDOUT ? null : this.size + offset;
  }

  private truncate(): void {
    try {
      if (this.size !== undefined) ftruncateSync(this.fd, this.size);
    } catch {
      // Readers take a file whose last record is cut.
    }
  }
}
