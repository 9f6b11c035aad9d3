import type { CardEvent, EventStream } from '../../device/chip/events.ts';
import type { Sink } from '../sink.ts';

const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, PACKET: 6 } as const;
const BYTE_ORDER = 0x1a2b3c4d;
const ETHERNET = 1;
const Option = { COMMENT: 1, FLAGS: 2 } as const;
const DIRECTION_FLAGS = { rx: 1, tx: 2 } as const;
/** A packet block without its data and comment. */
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

const padded = (length: number): number => (length + 3) & ~3;

/** A section of version 1.0 and unknown length, with one Ethernet interface that counts microseconds. */
function captureHeader(): Buffer {
  const words = [Block.SECTION, 28, BYTE_ORDER, 1, -1, -1, 28, Block.INTERFACE, 20, ETHERNET, 0, 20];
  return Buffer.from(Int32Array.from(words).buffer);
}

/** `epoch` is the Unix time of the card's time 0, in microseconds. */
function writePacket(output: Output, event: FrameEvent, epoch: number, note?: string): void {
  const { data } = event;
  const drop = dropOf(event);
  const comment = drop ? `dropped: ${drop}${note ? `; ${note}` : ''}` : note;
  const size = PACKET_OVERHEAD + padded(data.length) + (comment ? 4 + padded(comment.length) : 0);
  const time = epoch + event.time;
  const start = output.reserve(size);
  const { chunk } = output;
  let at = chunk.writeUInt32LE(Block.PACKET, start);
  at = chunk.writeUInt32LE(size, at);
  at = chunk.writeUInt32LE(0, at);
  at = chunk.writeUInt32LE(Math.floor(time / 2 ** 32) >>> 0, at);
  at = chunk.writeUInt32LE(time >>> 0, at);
  at = chunk.writeUInt32LE(data.length, at);
  at = chunk.writeUInt32LE(event.fullLength ?? data.length, at);
  chunk.set(data, at);
  chunk.writeUInt32LE(0, at + data.length);
  at = chunk.writeUInt32LE(Option.FLAGS | (4 << 16), at + padded(data.length));
  at = chunk.writeUInt32LE(DIRECTION_FLAGS[event.direction], at);
  if (comment) {
    at = chunk.writeUInt32LE(Option.COMMENT | (comment.length << 16), at);
    at += chunk.write(comment.padEnd(padded(comment.length), '\0'), at, 'latin1');
  }
  chunk.writeUInt32LE(size, chunk.writeUInt32LE(0, at));
}

/** A whole capture of frames that were kept. */
export function captureOf(events: FrameEvent[], epoch: number): Buffer {
  const blocks = events.map((event) => {
    const output: Output = {
      chunk: Buffer.alloc(0),
      reserve(size) {
        output.chunk = Buffer.alloc(size);
        return 0;
      },
    };
    writePacket(output, event, epoch);
    return output.chunk;
  });
  return Buffer.concat([captureHeader(), ...blocks]);
}

/** Captures every frame, until the returned function is called. A slow reader misses frames, and is told so. */
export function capture(stream: EventStream, sink: Sink, epoch: number): () => void {
  let missed = 0;
  sink.write(captureHeader());
  return stream.subscribe(FRAME_EVENTS, (event) => {
    if (sink.backedUp) return void missed++;
    writePacket(
      sink,
      event,
      epoch,
      missed > 0 ? `${missed} frames before this one were not captured: the reader was slow` : undefined,
    );
    missed = 0;
  });
}
