import { describe, expect, test } from 'vitest';
import { REQ_INT, RX, RX_LISTS } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { BOTH_MODES, Rig } from '../support/rig.ts';

describe.each(BOTH_MODES)('in %s mode, while the machine is paused', (mode) => {
  test('an interrupt is not ignored; it is once the machine has run for 2 s', () => {
    const rig = new Rig({ mode }).linked();
    rig.share = 0;
    rig.command(REQ_INT);
    rig.wait(60e6);
    rig.share = 1;
    rig.wait(1.5e6);
    expect(rig.findings).toEqual([]);
    rig.wait(0.5e6);
    expect(rig.findings).toEqual(['interrupt-ignored']);
  });

  test('nor is it when the server has stood still too', () => {
    const rig = new Rig({ mode }).linked();
    rig.command(REQ_INT);
    rig.now += 60e6;
    rig.wait(100_000);
    expect(rig.findings).toEqual([]);
  });

  describe.each([
    ['shared', 'seen'],
    ['unshared', 'seen'],
    ['shared', 'unseen'],
    ['unshared', 'unseen'],
  ])('with %s memory and %s processors', (memory, processors) => {
    const seen = processors === 'seen';

    test.each([
      ['a chain', 0, true],
      ['a closed ring', RX_LISTS, true],
      ['a closed ring that is polled', RX_LISTS, false],
    ])('frames for %s wait, with no loss, no finding and no busy loop', (_, forward, interrupts) => {
      const rig = new Rig({ mode }).linked({ interrupts });
      const lists = rig.chain(RX_LISTS, Array(4).fill(1536));
      rig.ram.writeUInt32LE(forward, lists[3]);
      rig.go(RX_LISTS, RX);
      rig.share = seen ? 0 : undefined;
      rig.slowDma = memory === 'unshared';
      rig.offer(...Array(1100).fill(frame(1514)));
      const wait = (rounds: number, microseconds: number) => {
        for (let i = 0; i < rounds; i++) for (rig.wait(microseconds); rig.finishDma(););
      };
      wait(1000, 2000);
      rig.rings = 0;
      wait(10, 1e6);
      expect([rig.drops, rig.findings]).toEqual([{}, []]);
      expect(rig.rings).toBeLessThan(250);

      // A driver that runs again, and still makes no room, is waited for no longer.
      rig.share = seen ? 1 : undefined;
      for (let i = 0; i < 2000; i++) {
        if (!seen) rig.dio(0);
        wait(1, 1000);
      }
      expect(rig.waiting.length).toBe(0);
    });
  });
});

describe('an interrupt that waits', () => {
  function waiting({ share, lockstep = false }: { share?: number; lockstep?: boolean }) {
    const rig = Object.assign(new Rig().linked(), { share, lockstep }).resume();
    rig.command(REQ_INT);
    return rig;
  }
  function pollPhy(rig: Rig, seconds: number) {
    for (let i = 0; i < 10 * seconds; i++) {
      rig.mii(1, 1);
      rig.wait(100_000);
    }
    return rig.findings;
  }

  test('is not ignored by a machine that cannot be seen, and so may be paused', () => {
    const rig = waiting({});
    rig.wait(60e6);
    expect(rig.findings).toEqual([]);
  });

  test('is ignored on a busy host only once the guest has had its time', () => {
    const rig = waiting({ share: 0.1 });
    rig.wait(17e6);
    expect(rig.findings).toEqual([]);
    rig.wait(3e6);
    expect(rig.findings).toEqual(['interrupt-ignored']);
  });

  test("is not ignored during a PHY's poll that the transport draws out, but is after it", () => {
    const rig = waiting({ share: 1 });
    expect(pollPhy(rig, 10)).toEqual([]);
    rig.wait(2e6);
    expect(rig.findings).toEqual(['interrupt-ignored']);
  });

  test('is ignored after 2 s of virtual time, whatever else the driver does', () => {
    expect(pollPhy(waiting({ share: 1, lockstep: true }), 2)).toEqual(['interrupt-ignored']);
  });
});
