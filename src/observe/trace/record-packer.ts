import { Packr, RESET_BUFFER_MODE } from 'msgpackr';
import type { Sink } from '../sink.ts';
import { LENGTH_SIZE } from './format.ts';

/** MessagePack's first bytes. */
const Tag = {
  ARRAY: 0x90,
  STRING: 0xa0,
  NIL: 0xc0,
  FALSE: 0xc2,
  TRUE: 0xc3,
  BYTES: 0xc5,
  DWORD: 0xce,
  FLOAT: 0xcb,
};
const Max = { TINY: 0x7f, DWORD: 0xffffffff, STRING: 31, BYTES: 0xffff };

/** How many bytes a plain value takes, or NaN for any other. */
function sizeOf(value: unknown): number {
  if (typeof value === 'number') return value === (value & Max.TINY) ? 1 : value === value >>> 0 ? 5 : 9;
  if (typeof value === 'string')
    return value.length <= Max.STRING && /^\w*$/.test(value) ? 1 + value.length : NaN;
  if (value instanceof Uint8Array) return value.length <= Max.BYTES ? 3 + value.length : NaN;
  return value === undefined || typeof value === 'boolean' ? 1 : NaN;
}

/** Writes a trace's records. Rows of plain values, of which each frame makes six, are built in the sink itself. */
export class RecordPacker {
  private readonly packer = new Packr({ useRecords: false, encodeUndefinedAsNil: true });

  constructor(private readonly sink: Sink) {}

  append(value: unknown): void {
    // The bytes are copied at once, so the packer may use its buffer again.
    const bytes = this.packer.pack(value, RESET_BUFFER_MODE);
    const at = this.begin(bytes.length);
    this.sink.chunk.set(bytes, at);
  }

  /** It has at most 15 values. */
  appendRow(row: unknown[]): void {
    let size = 1;
    for (const value of row) size += sizeOf(value);
    if (Number.isNaN(size)) return this.append(row);
    let at = this.begin(size);
    const { chunk } = this.sink;
    chunk[at++] = Tag.ARRAY | row.length;
    for (const value of row) {
      if (typeof value === 'number') {
        if (value === (value & Max.TINY)) chunk[at++] = value;
        else if (value === value >>> 0) at = chunk.writeUInt32BE(value, chunk.writeUInt8(Tag.DWORD, at));
        else at = chunk.writeDoubleBE(value, chunk.writeUInt8(Tag.FLOAT, at));
      } else if (typeof value === 'string') {
        chunk[at++] = Tag.STRING | value.length;
        for (let i = 0; i < value.length; i++) chunk[at++] = value.charCodeAt(i);
      } else if (value instanceof Uint8Array) {
        at = chunk.writeUInt16BE(value.length, chunk.writeUInt8(Tag.BYTES, at));
        chunk.set(value, at);
        at += value.length;
      } else chunk[at++] = value === undefined ? Tag.NIL : value ? Tag.TRUE : Tag.FALSE;
    }
  }

  private begin(size: number): number {
    const at = this.sink.reserve(LENGTH_SIZE + size);
    return this.sink.chunk.writeUInt32LE(size, at);
  }
}
