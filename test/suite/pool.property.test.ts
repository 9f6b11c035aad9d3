import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inPool } from '../../src/suite/runner/pool.ts';
import { shrink } from '../../src/suite/search/shrink.ts';

const SEEDED = { seed: 1, numRuns: 100 };

test('what a pool returns depends neither on its size nor on how long each item takes', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ turns: fc.nat(5), isLast: fc.boolean() })),
      fc.integer({ min: 1, max: 5 }),
      async (items, jobs) => {
        const work = async (item) => {
          for (let turn = 0; turn < item.turns; turn++) await nextTurn();
          return item;
        };
        const end = items.findIndex(({ isLast }) => isLast) + 1 || items.length;
        expect(await inPool(items, jobs, work, ({ isLast }) => isLast)).toEqual(items.slice(0, end));
      },
    ),
    SEEDED,
  ));

test('an error comes out of a pool only once its other work has ended', async () => {
  const ended = [];
  const work = async (item: number) => {
    if (item === 1) throw new Error('broken');
    await nextTurn();
    ended.push(item);
  };
  await expect(inPool([0, 1, 2], 2, work)).rejects.toThrow('broken');
  expect(ended).toEqual([0]);
});

test.each([
  ['the one of 40 points', 40, 1],
  ['the few of 7 steps', 7, 3],
])('shrinking finds %s that a failure needs', (_, count, most) => {
  const steps = Array.from({ length: count }, (_, i) => i);
  return fc.assert(
    fc.asyncProperty(fc.subarray(steps, { minLength: 1, maxLength: most }), async (needed) => {
      expect(await shrink(steps, async (some) => needed.every((step) => some.includes(step)))).toEqual(
        needed,
      );
    }),
    SEEDED,
  );
});

test('shrinking tries the likeliest step alone first, and goes on if that is not the one', async () => {
  const tries = [];
  const fails = async (some: number[]) => (tries.push(some), some.includes(3));
  expect(await shrink([1, 2, 3, 4], fails, 3)).toEqual([3]);
  expect(tries).toEqual([[3]]);
  expect(await shrink([1, 2, 3, 4], fails, 4)).toEqual([3]);
});
