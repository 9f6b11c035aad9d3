import { describe, expect, test } from 'vitest';
import { CONFIG, GO, RX, RX_EOF, RX_LISTS, STOP, TX_LISTS } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { Rig, faithful } from '../support/rig.ts';

/** 100 µs on a 100 Mbit/s wire. */
const full = (mark = 0) => frame(1250 - 24, mark);
const burst = (count: number) => Array.from({ length: count }, (_, i) => full(i));
const taken = (rig: Rig, lists: number[]) => lists.filter((list) => rig.received(list)).length;

describe('the fast wire', () => {
  test('waits a second for lists, and then no more', () => {
    const rig = new Rig().up();
    rig.offer(...burst(5));
    rig.wait(999_000);
    expect([rig.waiting.length, rig.drops]).toEqual([4, {}]);
    rig.wait(25_000);
    expect([rig.waiting.length, rig.drops]).toEqual([0, { overrun: 4 }]);
    rig.offer(full());
    rig.wait(1);
    expect(rig.drops).toEqual({ overrun: 5 });
  });

  test('goes on at once when lists come, and is patient again after that', () => {
    const rig = new Rig().up();
    for (let round = 0; round < 3; round++) {
      rig.offer(...burst(3));
      rig.wait(900_000);
      const lists = rig.chain(RX_LISTS, Array(3).fill(1536));
      rig.out(4, 4, lists[0]);
      rig.command(GO | RX);
      rig.wait(3);
      expect(taken(rig, lists)).toBe(2);
      rig.wait();
      expect(lists.map((list) => rig.received(list))).toEqual(burst(3));
      rig.ack(RX_EOF, 3);
    }
  });

  test('keeps the last list back for 5 ms while the driver has lists to return', () => {
    const rig = new Rig().up();
    const lists = rig.listen(3);
    rig.offer(...burst(3));
    rig.wait(4990);
    expect(taken(rig, lists)).toBe(2);
    rig.wait(20);
    expect(taken(rig, lists)).toBe(3);
  });

  test('has its whole patience for a full FIFO, though it has just given up on the last list', () => {
    const rig = new Rig().up();
    rig.listen(2);
    rig.offer(...burst(5));
    rig.wait(1_004_000);
    expect(rig.drops).toEqual({});
  });

  test('uses a lone list at once', () => {
    const rig = new Rig().up();
    const lists = rig.listen(1);
    rig.offer(full());
    rig.wait(1);
    expect(taken(rig, lists)).toBe(1);
  });

  test.each([
    ['that is unacknowledged', 0, 250_000],
    ['whose driver forgot to clear it', 1, 5000],
  ])('waits a bounded time for a complete list %s', (_, acks, patience) => {
    const rig = new Rig().up();
    rig.go(rig.list(RX_LISTS, [rig.buffer(100)], { forward: RX_LISTS }), RX);
    rig.arrive(frame(60, 1));
    rig.ack(RX_EOF, acks);
    rig.offer(frame(60, 2));
    rig.wait(patience - 10);
    expect(rig.received(RX_LISTS)).toEqual(frame(60, 1));
    rig.wait(20);
    expect(rig.received(RX_LISTS)).toEqual(frame(60, 2));
  });

  test.each([
    [100, 25],
    [64_000, 1100],
  ])('after %i µs sees a list freed through memory alone within %i µs', (waited, within) => {
    const rig = new Rig().up();
    rig.go(rig.list(RX_LISTS, [rig.buffer(100)], { forward: RX_LISTS }), RX);
    rig.offer(frame(60, 1), frame(60, 2));
    rig.wait(waited);
    rig.ram.writeUInt16LE(0x3000, RX_LISTS + 4);
    rig.wait(within);
    expect([rig.received(RX_LISTS), rig.findings]).toEqual([frame(60, 2), []]);
  });

  test('gives a polling driver a frame at a time, for a bounded time', () => {
    const rig = new Rig().up({ interrupts: false });
    const lists = rig.listen(5);
    rig.offer(...burst(4));
    rig.wait();
    expect(taken(rig, lists)).toBe(1);
    rig.ack(RX_EOF);
    rig.wait(1);
    expect(taken(rig, lists)).toBe(2);
    rig.wait(251_000);
    expect(taken(rig, lists)).toBe(4);
  });

  test.each([
    ['bus mastering is off', (rig: Rig) => rig.write(CONFIG, 4, 2, 3)],
    ['the MAC is in reset', (rig: Rig) => rig.setDio(0, 0x44)],
    ['Rx is stopped', (rig: Rig) => rig.command(STOP | RX)],
    ['the PHY is isolated', (rig: Rig) => rig.setMii(1, 0, 0x3500)],
  ])('waits for nothing while %s', (_, deafen) => {
    const rig = new Rig().up({ interrupts: false });
    rig.listen(1);
    rig.offer(...burst(5));
    rig.wait();
    deafen(rig);
    rig.wait(1);
    expect(rig.waiting).toEqual([]);
  });

  test('lets a far end that takes nothing hold the card back for a second only', () => {
    const rig = new Rig().up();
    rig.timed.setCongested(true);
    rig.send(full());
    rig.wait(980_000);
    expect(rig.sent).toEqual([]);
    rig.wait(20_000);
    expect(rig.sent).toEqual([full()]);
  });
});

describe('the faithful wire', () => {
  test.each([
    ['auto', 100],
    ['auto:10full', 1000],
  ])('with partner %s brings a frame every %i µs', (partner, each) => {
    const rig = faithful({}, { partner });
    const lists = rig.listen(20);
    rig.offer(...burst(15));
    rig.wait(10 * each - 1);
    expect(taken(rig, lists)).toBe(9);
    rig.wait(1);
    expect(taken(rig, lists)).toBe(10);
  });

  test('makes up for a late wake-up both ways, by 20 ms at most', () => {
    const rig = faithful();
    const lists = rig.listen(360);
    rig.command(0x2000);
    rig.go(rig.list(TX_LISTS, [rig.buffer(full())], { forward: TX_LISTS }));
    rig.offer(...burst(350));
    rig.now += 2500;
    rig.wait(2);
    expect([taken(rig, lists), rig.sent.length]).toEqual([25, 126]);
    rig.now += 1_000_000;
    rig.wait(2);
    expect(taken(rig, lists)).toBe(225);
  });

  test('makes up for a short gap in sending that accesses caused, and for no other', () => {
    const sentAtOnce = (gap: (rig: Rig) => void) => {
      const rig = faithful();
      rig.out(4, 4, rig.chain(TX_LISTS, [full()])[0]);
      rig.command(GO);
      rig.wait(1);
      gap(rig);
      rig.out(4, 4, rig.chain(TX_LISTS, burst(40))[0]);
      rig.command(GO);
      rig.wait(1);
      return rig.sent.length - 1;
    };
    const busy = (accesses: number) => (rig: Rig) => {
      for (let i = 0; i < accesses; i++, rig.wait(50)) rig.cause();
    };
    const thinking = (rig: Rig) => [rig.cause(), rig.wait(1000)];
    expect([busy(21), thinking, busy(80)].map(sentAtOnce)).toEqual([10, 5, 1]);
  });

  /** How long the guest must run before a frame is forced on it. */
  const SEEN_TO_RUN = 22_000;

  /** A driver with a ring of 8 that has just read the cause of its interrupt. */
  function pressed() {
    const rig = faithful();
    rig.listen(8);
    rig.offer(...burst(100));
    rig.wait(100);
    rig.cause();
    return rig;
  }

  test('does not charge a driver for the round trips of its accesses', () => {
    const rig = pressed();
    for (let i = 0; i < 330; i++, rig.wait(50)) rig.dio(0x0c);
    expect(rig.drops).toEqual({});
  });

  test('charges each access what it costs on PCI, so a driver that only polls overruns', () => {
    const rig = pressed();
    for (let i = 0; i < 1900; i++, rig.wait(50)) rig.cause();
    expect(rig.drops.overrun).toBeGreaterThan(1);
    expect(rig.drops.overrun).toBeLessThan(10);
  });

  test('overruns at line rate once the driver stops returning lists', () => {
    const rig = pressed();
    rig.wait(SEEN_TO_RUN + 15_000);
    expect([rig.waiting.length, rig.drops, rig.dio(0x37)]).toEqual([0, { overrun: 91 }, 91]);
  });

  test('gives QEMU 20 ms to deliver an interrupt', () => {
    const rig = faithful();
    rig.listen(8);
    rig.offer(...burst(20));
    rig.wait(SEEN_TO_RUN + 19_000);
    expect(rig.drops).toEqual({});
    rig.wait(7000);
    expect(rig.drops).toEqual({ overrun: 11 });
  });

  test('does not charge the chip for the round trips of DMA by message', () => {
    const rig = faithful();
    const lists = rig.listen(8);
    rig.slowDma = true;
    rig.offer(...burst(6));
    do rig.wait(5000);
    while (rig.finishDma());
    expect([taken(rig, lists), rig.drops]).toEqual([6, {}]);
  });

  test('stands still while the machine is paused, and lets it run a moment before going on', () => {
    const rig = pressed();
    rig.share = 0;
    rig.wait(500_000);
    rig.share = 1;
    rig.wait(18_000);
    expect(rig.drops).toEqual({});
    rig.wait(80_000);
    expect(rig.drops).toEqual({ overrun: 91 });
    rig.share = 0;
    rig.wait(100_000);
    rig.offer(full());
    rig.wait(100_000);
    expect(rig.waiting).toHaveLength(1);
  });

  test('waits for an emulated processor that is slow but keeps returning lists', () => {
    const rig = faithful({ interrupts: false });
    const lists = rig.listen(30);
    rig.offer(...burst(29));
    for (let count = 1; count < 30; count++, rig.ack(RX_EOF)) {
      rig.wait(15_000);
      expect(taken(rig, lists)).toBe(count);
    }
  });

  test('waits no more than 250 ms for a driver that makes accesses now and then', () => {
    const rig = pressed();
    for (let i = 0; i < 600; i++, rig.wait(400)) rig.cause();
    expect(rig.drops).toEqual({});
    for (let i = 0; i < 160; i++, rig.wait(400)) rig.cause();
    expect(rig.drops).toEqual({ overrun: 91 });
  });
});
