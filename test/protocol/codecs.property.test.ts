import fc from 'fast-check';
import { expect, test } from 'vitest';
import { spanOf } from '../../protocol/codec.ts';
import { RequestError, StreamError } from '../../protocol/errors.ts';
import { Framer, writeHeader } from '../../protocol/framing.ts';
import { DmaMap, RegionAccess } from '../../protocol/payloads.ts';
import { decodeVersion, encodeVersion } from '../../protocol/version.ts';
import { bytes, holds } from '../support/property.ts';

const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });

test('a region access has the layout of the specification', () => {
  expect(RegionAccess.encode({ offset: 0x1_0000_0002, region: 7, count: 4 }).toString('hex')).toBe(
    '02000000' + '01000000' + '07000000' + '04000000',
  );
});

test('a record decodes to what was encoded, and a short one is refused', () => {
  const long = fc.maxSafeNat();
  holds(
    fc.property(
      fc.record({ argsz: word, flags: word, offset: long, address: long, size: long }),
      fc.nat(31),
      (map, cut) => {
        expect(DmaMap.decode(spanOf(DmaMap.encode(map)))).toEqual(map);
        expect(() => DmaMap.decode(spanOf(DmaMap.encode(map).subarray(0, cut)))).toThrow(RequestError);
      },
    ),
  );
});

test('a version reply always fits its request, and still decodes', () => {
  holds(
    fc.property(
      fc.dictionary(fc.stringMatching(/^[a-z]{1,12}$/), word),
      fc.integer({ min: 4, max: 200 }),
      (capabilities, room) => {
        const payload = encodeVersion({ major: 0, minor: 1, capabilities }, room);
        expect(payload.length).toBeLessThanOrEqual(room);
        expect(capabilities).toMatchObject(decodeVersion(spanOf(payload)).capabilities);
      },
    ),
  );
});

test('any version data gives capabilities or a RequestError', () => {
  const json = fc.json().map((text) => Buffer.from(`\0\0\0\0${text}\0`));
  holds(
    fc.property(fc.oneof(bytes(30), json), (payload) => {
      try {
        expect(decodeVersion(spanOf(payload)).capabilities).toBeTypeOf('object');
      } catch (error) {
        expect(error).toBeInstanceOf(RequestError);
      }
    }),
  );
});

function feed(framer: Framer, chunk: Buffer, fds: number[] = []) {
  framer.commit(chunk.copy(framer.bytes, framer.filled), fds);
  const messages = [];
  for (let next; (next = framer.next());) {
    messages.push({
      id: next.id,
      payload: Buffer.from(next.bytes.subarray(next.start, next.end)),
      fds: [...next.fds],
    });
  }
  return messages;
}

test('however reads split and join messages, each comes out whole and with its own descriptor', () => {
  const messages = fc.array(fc.record({ payload: bytes(60), hasFd: fc.boolean(), split: fc.nat(100) }), {
    maxLength: 12,
  });
  holds(
    fc.property(messages, (given) => {
      const framer = new Framer();
      const got = [];
      let unread = Buffer.alloc(0);
      given.forEach(({ payload, hasFd, split }, id) => {
        const wire = Buffer.concat([Buffer.alloc(16), payload]);
        writeHeader(wire, { id, command: 2, flags: 0, errno: 0 }, payload.length);
        // As in Linux, a read may begin with earlier messages but ends inside the one that has descriptors.
        const reads = hasFd || split < wire.length;
        if (reads)
          got.push(...feed(framer, Buffer.concat([unread, wire.subarray(0, split + 1)]), hasFd ? [id] : []));
        unread = reads ? wire.subarray(split + 1) : Buffer.concat([unread, wire]);
      });
      got.push(...feed(framer, unread));
      expect(got).toEqual(given.map(({ payload, hasFd }, id) => ({ id, payload, fds: hasFd ? [id] : [] })));
    }),
  );
});

test('a size outside the limits ends the stream as soon as its header is there', () => {
  holds(
    fc.property(fc.oneof(fc.nat(15), fc.integer({ min: 2 ** 20 + 33, max: 2 ** 32 - 1 })), (size) => {
      const header = Buffer.alloc(16);
      header.writeUInt32LE(size, 4);
      expect(() => feed(new Framer(), header)).toThrow(StreamError);
    }),
    50,
  );
});
