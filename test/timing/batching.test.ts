import { describe, expect, test } from 'vitest';
import { CONFIG, GO, INTS_OFF, LD_THR, REQ_INT, RX_EOF, TX_EOF, TX_LISTS } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { Rig, faithful } from '../support/rig.ts';

function showLoad(rig: Rig, frames = 3) {
  for (let i = 0; i < frames; i++) rig.arrive(frame());
  rig.ack(RX_EOF, frames);
  return rig;
}

function loaded(rig = new Rig().up({ intDis: 4 }), lists = 360) {
  rig.listen(lists);
  return showLoad(rig);
}

/** How long it takes until that holds. */
function timeUntil(rig: Rig, done: () => unknown) {
  const start = rig.now;
  while (!done() && rig.now < start + 50_000) rig.wait(1);
  return rig.now - start;
}

function start(rig: Rig, ...lengths: number[]) {
  const lists = rig.chain(
    TX_LISTS,
    lengths.map((length) => frame(length)),
  );
  rig.out(4, 4, lists[0]);
  rig.command(GO);
  return lists;
}

const pinDelay = (rig: Rig) => (rig.arrive(frame()), timeUntil(rig, () => rig.pin));

function sendDelay(rig: Rig, ...lengths: number[]) {
  const last = start(rig, ...lengths).at(-1);
  const delay = timeUntil(rig, () => rig.cstat(last) & 0x4000) - 1;
  rig.ack(TX_EOF, lengths.length);
  return delay;
}

describe('the pin', () => {
  test('is seen at once for request and response, and in faithful mode', () => {
    const rig = new Rig().up();
    rig.listen(20);
    expect([pinDelay(showLoad(rig, 2)), pinDelay(loaded(faithful(), 20))]).toEqual([0, 0]);
  });

  test('waits for a batch under load, while HOST_INT shows the cause', () => {
    const rig = loaded();
    let frames = 0;
    for (; !rig.pin; frames++, expect(rig.cause()).toBe(RX_EOF)) rig.arrive(frame());
    expect(frames).toBe(20);
  });

  test('waits for a batch of sent frames too', () => {
    const rig = loaded();
    start(rig, ...Array(20).fill(1000));
    rig.wait(100);
    expect([rig.sent.length, rig.pin]).toEqual([19, false]);
    rig.wait(101);
    expect(rig.pin).toBe(true);
    rig.wait();
    rig.ack(TX_EOF, 20);
    start(rig, ...Array(21).fill(1000));
    rig.wait(2);
    expect(rig.pin).toBe(true);
  });

  test('is seen after a pause, which each frame puts off', () => {
    const rig = loaded();
    rig.arrive(frame());
    rig.wait(499);
    expect(pinDelay(rig)).toBe(500);
  });

  test.each([
    ['20 ms have passed', (rig: Rig) => rig.wait(20_001)],
    ['the driver has read a DIO register', (rig: Rig) => rig.in(0xc, 1)],
    ['the driver has read config space', (rig: Rig) => rig.read(CONFIG, 0, 2)],
  ])('is seen at once when %s', (_, act) => {
    const rig = loaded();
    act(rig);
    expect(pinDelay(rig)).toBe(0);
  });

  test('is seen at once for another cause, and at the end of a chain', () => {
    const rig = loaded();
    rig.command(REQ_INT);
    expect([rig.pin, pinDelay(loaded(undefined, 4))]).toEqual([true, 0]);
    const sender = loaded();
    start(sender, 60, 60);
    sender.wait(1);
    expect(sender.pin).toBe(true);
  });

  test('is seen at once when a frame waits for room', () => {
    const rig = loaded(undefined, 6);
    rig.offer(frame(), frame(), frame());
    rig.wait(1);
    expect(rig.pin).toBe(true);
  });

  test('is ever more seldom held for responses of a few frames, until a wait pays again', () => {
    const rig = loaded();
    const respond = (frames: number) => {
      for (let i = 1; i < frames; i++) rig.arrive(frame());
      const delay = pinDelay(rig);
      rig.ack(RX_EOF, frames);
      return delay;
    };
    const held = Array.from({ length: 100 }, (_, i) => (respond(3) > 0 ? i : [])).flat();
    expect(held).toEqual([0, 1, 3, 7, 15, 31, 63]);
    const again = loaded();
    for (let i = 0; i < 8; i++) again.arrive(frame());
    expect([pinDelay(again), again.ack(RX_EOF, 9), pinDelay(again)]).toEqual([500, undefined, 500]);
  });
});

describe('the last Tx list', () => {
  test('is fetched at once with no load, with interrupts off, and in faithful mode', () => {
    const polled = loaded();
    polled.command(INTS_OFF);
    const rigs = [new Rig().up(), polled, loaded(faithful(), 9)];
    expect(rigs.map((rig) => sendDelay(rig, 1000))).toEqual([0, 0, 0]);
  });

  test('waits under load: long for data, less for a lone reply, and not for a second one', () => {
    const delays = [[201], [200], [200, 200], [60, 201]].map((lengths) => sendDelay(loaded(), ...lengths));
    expect(delays).toEqual([3000, 800, 0, 3000]);
  });

  test('goes as soon as it has a successor, and the chain runs on', () => {
    const rig = loaded();
    const [list] = start(rig, 1000);
    rig.wait(1000);
    rig.ram.writeUInt32LE(rig.chain(0x2000, [frame(1000, 2)])[0], list);
    rig.wait(30);
    expect([rig.sent.length, rig.cstat(list), rig.cstat(0x2000)]).toEqual([1, 0x7000, 0x3000]);
  });

  test('goes as soon as the driver reads a DIO register', () => {
    const rig = loaded();
    const [list] = start(rig, 1000);
    rig.wait(100);
    rig.dio(0x30);
    rig.wait(30);
    expect([rig.cstat(list), rig.pin]).toEqual([0x7800, true]);
  });

  test('goes at the deadline, however much else moves', () => {
    const rig = loaded();
    rig.command(LD_THR);
    start(rig, 1000);
    expect(timeUntil(rig, () => (rig.now % 1000 === 0 && showLoad(rig), rig.sent.length))).toBe(10_000);
  });

  test.each([1000, 60])(
    'is ever more seldom held for requests of %i bytes that await their answer',
    (length) => {
      const rig = loaded();
      const held = Array.from({ length: 20 }, (_, i) => (sendDelay(showLoad(rig), length) > 0 ? i : []));
      expect(held.flat()).toEqual([0, 1, 3, 7, 15]);
    },
  );
});
