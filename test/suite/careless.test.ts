import { afterEach, expect, test, vi } from 'vitest';
import { Failure, Skip, check } from '../../src/suite/api/failure.ts';
import { checkScenarios } from '../../src/suite/runner/own-scenarios.ts';
import { Results } from '../../src/suite/runner/results.ts';
import { Schedule } from '../../src/suite/runner/schedule.ts';
import { Waits } from '../../src/vm/lockstep/waits.ts';
import { scratchPath } from '../support/served.ts';

/** A guest that does nothing, in virtual time. */
function openGuest() {
  let now = 0;
  const waits = new Waits({ now: () => now, advance: async () => void (now += 1e6) });
  const bench = {
    clock: {
      abort: (error) => waits.abort(error),
      get seconds() {
        return now / 1e6;
      },
    },
    failures: [],
    check,
    fault() {},
    flows: async () => {},
    wait: (seconds) => waits.until(() => false, seconds),
    expect: async (expected, holds, seconds) => check(await waits.until(holds, seconds), expected, 'no'),
    skip(reason) {
      throw new Skip(reason);
    },
  };
  const artifacts = {
    folder: scratchPath(),
    trace: 'trace',
    capture: 'capture',
    console: 'console',
    remove() {},
  };
  const close = async () => {
    waits.abort(new Failure('a guest', 'it has ended'));
    return { findings: [], suspects: [] };
  };
  return {
    bench,
    adapter: {},
    system: { isUp: true },
    artifacts,
    explain: (error) => error,
    begin: async () => {},
    close,
  };
}

/** Runs this scenario, and then one that takes a moment and passes. */
async function resultsOf(wire, signal?: AbortSignal) {
  const guests = { tries: 1, refusal() {}, sharedStart() {}, open: async () => openGuest() };
  const scenarios = checkScenarios([
    { id: 'careless', does: '', wire },
    { id: 'next', does: '', wire: () => new Promise((resolve) => setTimeout(resolve, 60)) },
  ]);
  const results = new Results({ options: {}, setup: () => ({}), started: 0 }, () => {});
  await new Schedule(guests, undefined, results, { jobs: 1, signal }).run(scenarios);
  return results.finish().scenarios;
}

const never = () => new Promise(() => {});
const raise = () => {
  throw new Error('oops');
};

afterEach(() => void vi.useRealTimers());

// prettier-ignore
test.each([
  ['forgets an await', (bench) => void bench.wait(5), 'while wait was under way'],
  ['forgets to await a check that would fail', (bench) => void bench.expect('x', () => false, 5), 'while expect was'],
  ['outlasts a check that it did not await', (bench) => (bench.expect('x', () => false, 1), bench.wait(9)), 'expected x;'],
  ['forgets to await a function whose check fails', (bench) => void (async () => await bench.expect('x', () => false, 5))(), 'expected x;'],
  ['forgets to await a function that goes on', (bench) => [1].forEach(async () => (await bench.wait(1), bench.check(false, 'x', ''))), 'called check after'],
  ['forgets an await in a loop', (bench) => { for (;;) bench.wait(1); }, 'while the guest stood still'],
  ['rejects a stray promise', () => void Promise.reject(new Error('oops')), 'oops'],
  ['throws from a timer', () => (setTimeout(raise), never()), 'oops'],
  ['throws from a timer after it has returned', () => void setTimeout(raise, 30), 'oops'],
  ['throws what is no error', () => Promise.reject(Object.create(null)), 'throw no error'],
  ['goes on for ever', async (bench) => { for (;;) await bench.wait(600); }, "3600 s of the guest's"],
  ['exits', () => process.exit(0), 'process.exit'],
  ['exits from a timer, and catches that', () => new Promise((resolve) => setTimeout(() => { try { process.exit(0); } catch { resolve(0); } })), 'process.exit'],
])('a scenario that %s fails alone', async (_, wire, text) => {
  const [careless, next] = await resultsOf(wire);
  expect([careless.result, next.result]).toEqual(['fail', 'pass']);
  expect(`expected ${careless.expected}; ${careless.came}`).toContain(text);
});

test('a scenario that never settles fails alone', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  expect(await resultsOf(() => (vi.advanceTimersByTime(31_000), never()))).toMatchObject([
    { result: 'fail', expected: 'the scenario to end' },
    { result: 'pass' },
  ]);
});

test('an abort ends a scenario that waits for nothing', async () => {
  const stop = new AbortController();
  expect(await resultsOf(() => (stop.abort(), never()), stop.signal)).toEqual([]);
});

test.each([
  [
    'leaves the loser of a race behind',
    (bench) => Promise.race([bench.wait(1), bench.expect('x', () => false, 9)]),
    'pass',
  ],
  [
    'awaits a call later',
    async (bench) => {
      const early = bench.wait(1);
      await bench.wait(2);
      await early;
    },
    'pass',
  ],
  ['catches a failed check', (bench) => bench.expect('x', () => false, 1).catch(() => {}), 'pass'],
  ['skips itself', (bench) => bench.skip('no'), 'skip'],
])('a scenario that %s is not careless', async (_, wire, result) => {
  expect((await resultsOf(wire))[0].result).toBe(result);
});

const LONG = 'x'.repeat(5 << 20);
test.each([
  ['error', () => Promise.reject(new Error(LONG))],
  ['check', (bench) => bench.check(false, LONG, LONG)],
  ['skip', (bench) => bench.skip(LONG)],
])('the text of a huge %s is cut short', async (_, wire) => {
  expect(JSON.stringify(await resultsOf(wire))).toMatch(/^(?=.*x…).{0,10000}$/);
});
