import { expect, test } from 'vitest';
import { Execution } from '../../src/suite/instrument/execution.ts';
import { Reach } from '../../src/suite/instrument/reach.ts';

/** Each function has ten positions. It calls `leaf` at its third, and may take a lock at its second. */
const NAMES = ['leaf', 'handler', 'locked', 'open', 'unrun'];
const parts = NAMES.map((name, i) => ({ name, start: 10 * i, isEntry: true }));
const code = {
  size: 50,
  part: (position) => parts[Math.floor(position / 10)],
  flow(position) {
    if (position === 21) return { kind: 'call', target: '_raw_spin_lock_irqsave' };
    return position === 0 || position % 10 === 3
      ? { kind: 'return' }
      : position % 10 === 2
        ? { kind: 'call', target: 0 }
        : { kind: 'other' };
  },
};

/** Each of these runs in a guest of its own. */
function reachOf(...roots: string[]): Reach {
  const reach = new Reach();
  for (const root of roots) {
    const execution = new Execution(code);
    const start = 10 * NAMES.indexOf(root);
    for (const position of [start, start + 1, start + 2, 0, start + 3]) execution.step(position, 0);
    reach.add(execution.ran, root === 'handler' ? [parts[1]] : []);
  }
  reach.touching.add('leaf');
  return reach;
}

test.each([
  [[], 'nothing made it run'],
  [['handler'], /only to serve the card's interrupts$/],
  [['locked'], 'only with interrupts off'],
  [['handler', 'locked'], 'interrupts, or with interrupts off'],
  [['handler', 'locked', 'open'], 'in no operation of the search'],
])('a function that was called by %j has its reason for never being held', (roots, reason) => {
  expect(reachOf(...roots).neverHeld(['leaf'])[0].reason).toMatch(reason);
});

test('a function that an operation ran with interrupts on has no excuse, until a hold is tried', () => {
  const reach = reachOf('open');
  const list = () => reach.neverHeld(['leaf', 'open']);
  reach.profiled.add('leaf');
  expect(list()).toEqual([{ function: 'leaf', reason: undefined }]);
  reach.refused.add('leaf');
  expect(list()[0].reason).toMatch('interrupts were off');
  reach.held.add('leaf');
  expect(list()).toEqual([]);
});
