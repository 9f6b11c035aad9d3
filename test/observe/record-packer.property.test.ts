import fc from 'fast-check';
import { unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { RecordPacker } from '../../src/observe/trace/record-packer.ts';
import { holds } from '../support/property.ts';

test('a row is MessagePack that the library reads back, after its length', () => {
  const value = fc.oneof(
    fc.constantFrom(undefined, true, false, 127, 128, 2 ** 32 - 1, 2 ** 32, -1, 0.5, 'x'.repeat(32)),
    fc.maxSafeNat(),
    fc.string({ unit: 'grapheme' }),
    fc.constantFrom(0, 60, 0xffff, 0x10000).map((length) => Buffer.alloc(length, 7)),
    fc.record({ key: fc.nat() }),
  );
  holds(
    fc.property(fc.array(value, { maxLength: 4 }), (row) => {
      const sink = { chunk: Buffer.of(), reserve: (size) => ((sink.chunk = Buffer.alloc(size)), 0) };
      new RecordPacker(sink).appendRow(row);
      expect(sink.chunk.readUInt32LE()).toBe(sink.chunk.length - 4);
      const inHex = (one) => (one instanceof Uint8Array ? Buffer.from(one).toString('hex') : (one ?? null));
      expect(unpack(sink.chunk.subarray(4)).map(inHex)).toEqual(row.map(inHex));
    }),
  );
});
