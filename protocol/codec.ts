import { RequestError } from './errors.ts';

/** A stretch of a larger buffer, so that reading a payload needs no slice. */
export interface Span {
  bytes: Buffer;
  start: number;
  end: number;
}

type Width = 2 | 4 | 8;

/** A fixed record of little-endian integers, in the order of its fields. */
export class Codec<Field extends string> {
  readonly size: number = 0;
  private readonly fields: { name: Field; at: number; width: Width }[] = [];

  constructor(widths: Record<Field, Width>) {
    for (const [name, width] of Object.entries(widths) as [Field, Width][]) {
      this.fields.push({ name, at: this.size, width });
      this.size += width;
    }
  }

  /** A 64-bit value past 2^53 is rounded. It stays huge, so range checks still refuse it. */
  decode({ bytes, start, end }: Span, into = {} as Record<Field, number>): Record<Field, number> {
    if (end - start < this.size) {
      throw new RequestError(`the payload has ${end - start} bytes but needs ${this.size}`);
    }
    for (const { name, at, width } of this.fields) {
      const low = width === 2 ? bytes.readUInt16LE(start + at) : bytes.readUInt32LE(start + at);
      const high = width === 8 ? bytes.readUInt32LE(start + at + 4) : 0;
      into[name] = high === 0 ? low : high * 2 ** 32 + low;
    }
    return into;
  }

  /** Missing fields are zero. Returns the offset just past the record. */
  write(values: Partial<Record<Field, number>>, bytes: Buffer, start: number): number {
    for (const { name, at, width } of this.fields) {
      const value = values[name] ?? 0;
      if (width === 2) bytes.writeUInt16LE(value, start + at);
      else bytes.writeUInt32LE(value >>> 0, start + at);
      if (width === 8) bytes.writeUInt32LE(Math.floor(value / 2 ** 32) >>> 0, start + at + 4);
    }
    return start + this.size;
  }

  encode(values: Partial<Record<Field, number>>): Buffer {
    const bytes = Buffer.alloc(this.size);
    this.write(values, bytes, 0);
    return bytes;
  }
}

export function spanOf(bytes: Buffer): Span {
  return { bytes, start: 0, end: bytes.length };
}
