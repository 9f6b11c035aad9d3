import type { CardEvent, Direction } from '../../device/chip/events.ts';
import { seconds } from '../views/columns.ts';

const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, PACKET: 6 } as const;
const BYTE_ORDER = 0x1a2b3c4d;
const ETHERNET = 1;
const Option = { COMMENT: 1, FLAGS: 2 } as const;
const DIRECTION_FLAGS = { rx: 1, tx: 2 } as const;
/** A packet block without its data and comments. */
const PACKET_OVERHEAD = 44;

/** With `fullLength`, `data` may be only the start of the frame. */
export type FrameEvent = CardEvent<'frame' | 'cableDrop'> & { fullLength?: number };
export const FRAME_EVENTS = ['frame', 'cableDrop'] as const;

interface Output {
  chunk: Buffer;
  reserve(size: number): number;
}

export function dropOf(event: FrameEvent): string | undefined {
  return event.type === 'frame' ? event.drop : event.reason;
}

/** The frame at its true length, with zeros for what was not kept. */
export function bytesOf({ data, fullLength = data.length }: FrameEvent): Uint8Array {
  return fullLength > data.length ? Buffer.concat([data], fullLength) : data;
}

export function dropComment(event: FrameEvent): string[] {
  const drop = dropOf(event);
  return drop ? [`dropped: ${drop}`] : [];
}

const padded = (length: number): number => (length + 3) & ~3;

/** A section of version 1.0 and unknown length, with one Ethernet interface that counts microseconds. */
export function captureHeader(): Buffer {
  const words = [Block.SECTION, 28, BYTE_ORDER, 1, -1, -1, 28, Block.INTERFACE, 20, ETHERNET, 0, 20];
  return Buffer.from(Int32Array.from(words).buffer);
}

/** `time` is the Unix time in microseconds. */
export function writePacket(
  output: Output,
  { data, fullLength, direction }: { data: Uint8Array; fullLength?: number; direction?: Direction },
  time: number,
  comments: readonly string[],
): void {
  let size = PACKET_OVERHEAD + padded(data.length);
  for (const comment of comments) size += 4 + padded(Buffer.byteLength(comment));
  const start = output.reserve(size);
  const { chunk } = output;
  let at = chunk.writeUInt32LE(Block.PACKET, start);
  at = chunk.writeUInt32LE(size, at);
  at = chunk.writeUInt32LE(0, at);
  at = chunk.writeUInt32LE(Math.floor(time / 2 ** 32) >>> 0, at);
  at = chunk.writeUInt32LE(time >>> 0, at);
  at = chunk.writeUInt32LE(data.length, at);
  at = chunk.writeUInt32LE(fullLength ?? data.length, at);
  chunk.set(data, at);
  chunk.writeUInt32LE(0, at + data.length);
  at = chunk.writeUInt32LE(Option.FLAGS | (4 << 16), at + padded(data.length));
  at = chunk.writeUInt32LE(direction ? DIRECTION_FLAGS[direction] : 0, at);
  for (const comment of comments) {
    const length = Buffer.byteLength(comment);
    at = chunk.writeUInt32LE(Option.COMMENT | (length << 16), at);
    at += chunk.write(comment + '\0'.repeat(padded(length) - length), at);
  }
  chunk.writeUInt32LE(size, chunk.writeUInt32LE(0, at));
}

/** A capture of some frames. Their places in it are not their numbers, so each has its number and time as a comment. */
export function captureOf(events: FrameEvent[], epoch: number): Buffer {
  const blocks = events.map((event) => {
    const output: Output = {
      chunk: Buffer.alloc(0),
      reserve(size) {
        output.chunk = Buffer.alloc(size);
        return 0;
      },
    };
    writePacket(output, event, epoch + event.time, [
      ...dropComment(event),
      `frame ${event.number} at ${seconds(event.time)} s`,
    ]);
    return output.chunk;
  });
  return Buffer.concat([captureHeader(), ...blocks]);
}
