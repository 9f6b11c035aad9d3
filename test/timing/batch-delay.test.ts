import { expect, test } from 'vitest';
import { BatchDelay } from '../../src/device/timing/batch-delay.ts';

function chancesTaken(delay: BatchDelay, count: number, gainedNothing: boolean) {
  return Array.from({ length: count }, (_, i) =>
    delay.begin(i) ? (delay.end(gainedNothing), i) : [],
  ).flat();
}

test('delays that gain nothing back off to one chance in 256, and one that gains starts over', () => {
  const delay = new BatchDelay();
  expect(chancesTaken(delay, 1023, true)).toEqual([0, 1, 3, 7, 15, 31, 63, 127, 255, 511, 767]);
  expect(chancesTaken(delay, 2, false)).toEqual([0, 1]);
  expect(chancesTaken(delay, 4, true)).toEqual([0, 1, 3]);
});
