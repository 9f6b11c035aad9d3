import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { VirtualClock } from '../../src/vm/lockstep/virtual-clock.ts';
import { Waits } from '../../src/vm/lockstep/waits.ts';

/** Time goes in steps of a tenth of a second. */
function stepped(onStep: (now: number) => unknown = () => {}) {
  const time = { now: 0 };
  const waits = new Waits({ now: () => time.now, advance: async () => onStep((time.now += 100_000)) });
  return { time, waits };
}

test('virtual time moves only during a wait, and no further than that needs', async () => {
  const { time, waits } = stepped();
  expect(await waits.until(() => time.now >= 300_000, 1)).toBe(true);
  await sleep(10);
  expect(time.now).toBe(300_000);
  expect(await waits.until(() => false, 1)).toBe(false);
  expect(time.now).toBe(1_300_000);
});

test('whoever is woken runs on before time moves again, though another still waits', async () => {
  const { time, waits } = stepped();
  const long = waits.until(() => false, 5);
  await waits.until(() => false, 1);
  for (let turn = 0; turn < 20; turn++) await Promise.resolve();
  expect(time.now).toBe(1_000_000);
  await long;
});

test('frozen time counts against no limit', async () => {
  const { time, waits } = stepped((now) =>
    now === 500_000 ? waits.freeze() : now === 3_500_000 && waits.thaw(),
  );
  await waits.until(() => false, 1);
  expect(time.now).toBe(4_000_000);
});

test('an error of the guest ends the waits under way, and all later ones', async () => {
  const { waits } = stepped(() => {
    throw new Error('crashed');
  });
  await expect(waits.until(() => false, 1)).rejects.toThrow('crashed');
  await expect(waits.until(() => true, 1)).rejects.toThrow('crashed');
});

test("the card's alarms ring in order, each at its own time, and an access takes a microsecond", () => {
  const clock = new VirtualClock();
  const rung = [];
  for (const at of [30, 10, 31]) clock.alarm(() => rung.push(clock.now())).set(at);
  while (clock.ringNext(30));
  expect(rung).toEqual([10, 30]);
  clock.onAccess = () => {};
  clock.access();
  expect([rung, clock.now()]).toEqual([[10, 30, 31], 31]);
});
