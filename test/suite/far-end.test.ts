import { describe, expect, test } from 'vitest';
import { unwrapSnap, wrapSnap } from '../../src/server/net/snap.ts';
import { FarEnd, unknownPeer } from '../../src/suite/api/far-end.ts';
import { Waits } from '../../src/vm/lockstep/waits.ts';
import { MAC } from '../support/frames.ts';
import { serve } from '../support/served.ts';

describe('the far end', () => {
  /** Pings twice, and returns the right replies for a driver to spoil. */
  async function pinged(peer = {}) {
    const card = await serve();
    const clock = new Waits({ now: () => 0 });
    const far = new FarEnd(card.adapter, clock, {
      ...unknownPeer('10.0.2.15'),
      mac: MAC,
      isNew: false,
      ...peer,
    });
    const driver = card.attach().up();
    const pings = [far.ping(100), far.ping(101)];
    const replies = driver.listen(2).map((list) => {
      const frame = driver.take(list);
      const request = far.guest.snap ? unwrapSnap(frame) : frame;
      const parts = [[6, 12], [0, 6], [12, 26], [30, 34], [26, 30], [34]];
      const reply = Buffer.concat(parts.map((part) => request.subarray(...part)));
      reply.writeUInt16BE((reply.readUInt16BE(36) + 0x800) % 0xffff, 36);
      return reply.fill(0, 34, 35);
    });
    const verdict = () => clock.until(() => pings.every(({ reply }) => reply), 0);
    return { driver, replies, verdict };
  }

  test('takes sound replies', async () => {
    const { driver, replies, verdict } = await pinged();
    expect(await verdict()).toBe(false);
    driver.transmit(...replies);
    expect(await verdict()).toBe(true);
  });

  test('speaks SNAP to a guest that does', async () => {
    const { driver, replies, verdict } = await pinged({ snap: true });
    driver.transmit(...replies.map(wrapSnap));
    expect(await verdict()).toBe(true);
  });

  test('cuts pings to what the stack answers', async () => {
    const { driver, replies, verdict } = await pinged({ limits: { longestFrame: 80 } });
    expect(replies.map(({ length }) => length)).toEqual([80, 80]);
    driver.transmit(...replies);
    expect(await verdict()).toBe(true);
  });

  test.each([
    ['every reply intact', ([first]) => [first.fill(first[99] ^ 1, 99)]],
    ['every reply intact', ([first]) => [first.subarray(0, 98)]],
    ['every reply once', ([first]) => [first, first]],
    ['replies in order', ([first, second]) => [second, first]],
    ['no bytes after a packet', ([first]) => [Buffer.concat([first], 104)]],
  ])('expects %s (%#)', async (expected, spoil) => {
    const { driver, replies, verdict } = await pinged();
    driver.transmit(...spoil(replies));
    await expect(verdict()).rejects.toThrow(`expected ${expected}`);
  });
});
