import { expect, test, vi } from 'vitest';
import { Skip } from '../../src/suite/api/failure.ts';
import { withHolds } from '../../src/suite/instrument/holds.ts';
import { Reach } from '../../src/suite/instrument/reach.ts';
import { checkGroupsFiltered, expectDropped } from '../../src/suite/scenarios/filters.ts';
import { pingDuring } from '../../src/suite/scenarios/ping-during.ts';
import { errorPathsOf } from '../../src/suite/search/error-paths.ts';
import { racesOf } from '../../src/suite/search/races.ts';
import { Waits } from '../../src/vm/lockstep/waits.ts';

const part = { name: 'tlan_open', symbol: 'tlan_open', start: 0, isEntry: true };
const code = {
  parts: [part],
  functions: [part.name],
  part: () => part,
  isInTable: () => true,
  callsTo: () => [{ position: 4, callee: '__skb_pad' }],
  flow: () => ({ kind: 'call' }),
};
const subject = { code, lines: { placeOf() {} } };
const profile = {
  passed: [{ position: 4, root: part, effect: 2 }],
  counts: new Map([[4, 1]]),
  helpers: new Set(),
};
const bench = { answers: vi.fn(), flows: vi.fn(), drain: vi.fn(), settle: vi.fn() };

/** A guest in which all succeeds. Its driver stops at each breakpoint once, or never gets there. */
function linuxWhere({ stops = false, interruptsOn = true } = {}) {
  const processor = {
    isHolding: false,
    isAtHold: true,
    registers: { interruptsOn },
    hold: () => (processor.isHolding = true),
    release: () => (processor.isHolding = false),
    skipCall() {},
  };
  const breakAt = (_, handler) => (stops && queueMicrotask(handler), () => {});
  const clock = { now: () => 0 };
  return {
    mayIntervene: true,
    guest: {
      waits: new Waits({ ...clock, advance: () => new Promise(setImmediate) }),
      lockstep: { clock },
      adapter: { card: { context: { stream: { subscribe: () => () => {} } } } },
    },
    watched: {
      code,
      processor,
      breakAt,
      execution: {},
      reach: new Reach(),
      blame: { isHelper: () => false },
    },
    up() {},
    down() {},
    checkLeaks() {},
  };
}

async function expectNothingTested(run: Promise<unknown>) {
  await expect(run).rejects.toThrow(Skip);
  await expect(run).rejects.toThrow('it tested nothing');
}

test('a race whose hold never comes, or comes with interrupts off, is no pass', async () => {
  const operation = { name: 'open', run: (_bench, _linux, instrument) => instrument(async () => {}) };
  const [race] = racesOf(operation, profile, subject);
  await expectNothingTested(race.shell(bench, linuxWhere()));
  await expectNothingTested(race.shell(bench, linuxWhere({ stops: true, interruptsOn: false })));
  const work = () => new Promise(setImmediate);
  expect(
    await withHolds(linuxWhere({ stops: true }), [{ position: 4, root: part.name }], vi.fn(), work),
  ).toBe(1);
});

test('an error path whose call never comes is no pass', async () => {
  const [path] = errorPathsOf({ name: 'traffic' }, profile, subject);
  await expectNothingTested(path.shell(bench, linuxWhere()));
  await expect(path.shell(bench, linuxWhere({ stops: true }))).resolves.toBeUndefined();
});

test('pings during work that runs none of the driver are no pass', async () => {
  await expectNothingTested(pingDuring(bench, linuxWhere(), async () => {}));
});

test('a filter may let in the few groups that a system joins by itself, and no more', () => {
  const letIn = (count) => () =>
    checkGroupsFiltered(Array.from({ length: 64 }, (_, i) => (i < count ? {} : { drop: 'address-filter' })));
  expect(letIn(8)).not.toThrow();
  for (const count of [9, 63]) expect(letIn(count)).toThrow(`it let in ${count} of 64`);
});

test('a card that drops every frame because it has stopped has not filtered them', async () => {
  const dropping = (drop) => expectDropped({ ...bench, far: { ping: () => ({ drop }) } }, ['a'], 'none');
  await expect(dropping('rx-stopped')).rejects.toThrow('did not stop 1 of 1');
  await expect(dropping('address-filter')).resolves.toBeUndefined();
});
