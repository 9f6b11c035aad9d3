import { describe, expect, test } from 'vitest';
import { unwrapSnap, wrapSnap } from '../../src/server/net/snap.ts';
import { Bench } from '../../src/suite/api/bench.ts';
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
    ['every reply intact', 4, ([first]) => [first.fill(first[99] ^ 1, 99)]],
    ['every reply intact', 4, ([first]) => [first.subarray(0, 98)]],
    ['every reply once', 5, ([first]) => [first, first]],
    ['replies in order', 5, ([first, second]) => [second, first]],
    ['no bytes after a packet', 4, ([first]) => [Buffer.concat([first], 104)]],
  ])('expects %s (%#)', async (expected, spoilt, spoil) => {
    const { driver, replies, verdict } = await pinged();
    driver.transmit(...spoil(replies));
    await expect(verdict()).rejects.toThrow(new RegExp(`expected ${expected}.*frame ${spoilt}\\b`));
  });

  test('names the frame of a ping that is dropped, unanswered or lost in the cable', async () => {
    const { adapter, attach } = await serve();
    let now = 0;
    const advance = async (deadline: number) =>
      void (adapter.loop.runUntil(() => false, 1), (now = deadline));
    const clock = new Waits({ now: () => now, advance, idle: true });
    const bench = new Bench(
      adapter,
      new FarEnd(adapter, clock, { ...unknownPeer('10.0.2.15'), mac: MAC }),
      clock,
    );
    const driver = attach().up();
    const astray = { to: { mac: '02:00:00:00:00:09' } };
    await expect(bench.echo([100], undefined, astray)).rejects.toThrow(
      'the card dropped one of 100 bytes (frame 2): ',
    );
    driver.listen(2);
    await expect(bench.echo([100])).rejects.toThrow('none came to one of 100 bytes (frame 3)');
    bench.fault('loss', 1);
    await expect(bench.echo([100], undefined, { queued: true })).rejects.toThrow('100 bytes (frame 4)');
    await expect(bench.waitForTraffic()).rejects.toThrow('none was answered (frame 5)');
  });
});
