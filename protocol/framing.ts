import type { Span } from './codec.ts';
import { HEADER_SIZE, MAX_MESSAGE_FDS, MAX_MESSAGE_SIZE } from './constants.ts';
import { StreamError } from './errors.ts';

export interface Header {
  id: number;
  command: number;
  flags: number;
  errno: number;
}

/** The span is the payload. The record is reused, so it is valid only until the next message. */
export interface Message extends Header, Span {
  /** A handler takes the descriptors it keeps out of this list. */
  fds: number[];
}

export function writeHeader(bytes: Buffer, header: Header, payloadSize: number): void {
  bytes.writeUInt16LE(header.id, 0);
  bytes.writeUInt16LE(header.command, 2);
  bytes.writeUInt32LE(HEADER_SIZE + payloadSize, 4);
  bytes.writeUInt32LE(header.flags, 8);
  bytes.writeUInt32LE(header.errno, 12);
}

/**
 * Cuts a byte stream into messages, in place. Read into `bytes` at `filled`, `commit` the count, then call
 * `next` until it has no more.
 *
 * Linux ends a read at the write that carried descriptors. They therefore belong to the message that holds
 * the read's last byte, however many messages came before it.
 */
export class Framer {
  readonly bytes = Buffer.alloc(MAX_MESSAGE_SIZE);
  filled = 0;
  private consumed = 0;
  private readonly waiting: { fd: number; position: number }[] = [];
  private readonly message: Message = {
    id: 0,
    command: 0,
    flags: 0,
    errno: 0,
    bytes: this.bytes,
    start: 0,
    end: 0,
    fds: [],
  };

  commit(count: number, fds: readonly number[]): void {
    this.filled += count;
    for (const fd of fds) this.waiting.push({ fd, position: this.filled - 1 });
    // The bytes of one message can bring descriptors at most until the next message brings its own.
    if (this.waiting.length > 2 * MAX_MESSAGE_FDS)
      throw new StreamError('too many descriptors for one message');
  }

  next(): Message | undefined {
    const { bytes, consumed: at, message } = this;
    if (this.filled - at < HEADER_SIZE) return this.makeRoom();
    const size = bytes.readUInt32LE(at + 4);
    if (size < HEADER_SIZE || size > MAX_MESSAGE_SIZE) {
      throw new StreamError(`a message of ${size} bytes is outside ${HEADER_SIZE} to ${MAX_MESSAGE_SIZE}`);
    }
    if (this.filled - at < size) return this.makeRoom();

    message.id = bytes.readUInt16LE(at);
    message.command = bytes.readUInt16LE(at + 2);
    message.flags = bytes.readUInt32LE(at + 8);
    message.errno = bytes.readUInt32LE(at + 12);
    message.start = at + HEADER_SIZE;
    message.end = this.consumed = at + size;
    if (message.fds.length > 0) message.fds = [];
    while (this.waiting.length > 0 && this.waiting[0].position < message.end) {
      message.fds.push(this.waiting[0].fd);
      this.waiting.shift();
    }
    return message;
  }

  /** Gives up the descriptors whose message never came whole. */
  abandon(): number[] {
    return this.waiting.splice(0).map(({ fd }) => fd);
  }

  private makeRoom(): undefined {
    if (this.consumed < this.filled) this.bytes.copyWithin(0, this.consumed, this.filled);
    for (const entry of this.waiting) entry.position -= this.consumed;
    this.filled -= this.consumed;
    this.consumed = 0;
    return undefined;
  }
}
