import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadBaseline } from '../../src/suite/report/baseline.ts';
import { changedFunctions, withNewNames } from '../../src/suite/report/changes.ts';
import { goneSince, isKnownFailure, isKnownFinding } from '../../src/suite/report/known.ts';
import { scratchPath } from '../support/served.ts';

const SAMPLES = [1, 2, 3].map((version) => `test/samples/v${version}.baseline.json`);
const failing = (expected: string) => ({ failures: [{ expected, came: '63 of 100 were' }], findings: [] });
const at = (...names: string[]) => names.map((name) => ({ function: name }));

test.each(SAMPLES)('%s knows its failures, and its findings where they were', (path) => {
  const baseline = loadBaseline(path);
  expect(isKnownFailure(baseline, 'queue-wakes', failing('every queued frame to be sent'))).toBe(true);
  expect(isKnownFailure(baseline, 'queue-wakes', failing('something else'))).toBe(false);
  expect(isKnownFailure(baseline, 'ping', failing('every queued frame to be sent'))).toBe(false);
  expect(isKnownFinding(baseline, 'kernel-warning:add_timer', at('tlan_finish_reset'))).toBe(true);
  expect(isKnownFinding(baseline, 'kernel-warning:add_timer', at('tlan_phy_monitor'))).toBe(false);
});

test('a baseline of version 1 that names only the function that moved a pin still knows its finding', () => {
  const baseline = { scenarios: [], findings: [{ id: 'mii-in-reset', functions: ['tlan_mii_sync'] }] };
  expect(isKnownFinding(baseline, 'mii-in-reset', at('tlan_timer', 'tlan_mii_sync'))).toBe(true);
  expect(isKnownFinding(baseline, 'mii-in-reset', at('tlan_timer', 'tlan_mii_send_data'))).toBe(false);
});

test('an entry that a user has written with no functions holds anywhere, and one of a system with none does not', () => {
  const knows = (entry) => isKnownFinding({ scenarios: [], findings: [entry] }, 'rule', at('anywhere'));
  expect([{ id: 'rule' }, { id: 'rule', functions: [] }, { id: 'other' }].map(knows)).toEqual([
    true,
    false,
    false,
  ]);
});

test('an inlined function is known by its caller only where one side has no debug information', () => {
  const inlined = (name: string) => ({ function: name, inlinedIn: 'tlan_timer', file: 'tlan.c', line: 1 });
  const knows = (there, here) =>
    isKnownFinding(
      { version: 2, scenarios: [], findings: [{ id: 'rule', functions: [there.function], places: [there] }] },
      'rule',
      [here],
    );
  expect(knows({ function: 'tlan_timer' }, inlined('one'))).toBe(true);
  expect(knows(inlined('one'), { function: 'tlan_timer' })).toBe(true);
  expect(knows(inlined('one'), inlined('other'))).toBe(false);
});

test.each<[string, (text: string) => Buffer]>([
  ['in UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['in big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['with a byte order mark', (text) => Buffer.from(`\ufeff${text}`)],
  ['laid out on many lines', (text) => Buffer.from(JSON.stringify(JSON.parse(text), null, 2))],
])('a baseline %s is read', (_, save) => {
  const path = scratchPath('baseline.json');
  writeFileSync(path, save(readFileSync(SAMPLES[0], 'utf8')));
  expect(loadBaseline(path)).toEqual(loadBaseline(SAMPLES[0]));
});

test.each([
  ['', 'not JSON'],
  ['> banner\n{"scenarios":[],"findings":[]}', '--report FILE'],
  ['{"scenarios":[{}],"findings":[]}', 'no result of a run'],
  ['{"version":4,"scenarios":[],"findings":[]}', 'a later release'],
])('%j is refused', (text, refusal) => {
  const path = scratchPath('baseline.json');
  writeFileSync(path, text);
  expect(() => loadBaseline(path)).toThrow(refusal);
});

test('the reports of shards make one baseline', () => {
  const shard = (id) => ({ version: 3, scenarios: [{ id, result: 'fail' }], findings: [{ id }] });
  const baseline = loadBaseline([shard('one'), shard('two')]);
  expect(
    ['one', 'two', 'three'].map(
      (id) => isKnownFailure(baseline, id, failing('it')) && isKnownFinding(baseline, id, []),
    ),
  ).toEqual([true, true, false]);
});

test('what the baseline has and a run has not is fixed only if it was tested', () => {
  const gone = (...scenarios) =>
    goneSince(loadBaseline(SAMPLES[1]), { scenarios, findings: [] }).map(({ status }) => status);
  expect(gone({ id: 'queue-wakes', result: 'pass' })).toEqual(['fixed', 'no longer run']);
  expect(gone({ id: 'queue-wakes', result: 'skip' }, { id: 'adapter-check-4', result: 'pass' })).toEqual([
    'no longer run',
    'fixed',
  ]);
  expect(gone({ id: 'queue-wakes', result: 'flaky' }, { id: 'adapter-check-4', result: 'fail' })).toEqual([
    'no longer run',
  ]);
  const baseline = loadBaseline(SAMPLES[1]);
  expect(goneSince(baseline, baseline)).toEqual([]);
});

test('a function that has only been renamed keeps what is known of it', () => {
  const baseline = {
    version: 3,
    scenarios: [{ id: 'race:close:old', result: 'fail' }],
    findings: [{ id: 'kernel-warning:old', functions: ['old'] }],
    digests: { code: { old: '1', other: '2' }, source: { old: '3' } },
  };
  const knows = (code, source?) => {
    const renamed = withNewNames(baseline, { code, source });
    return [
      isKnownFinding(renamed, 'kernel-warning:fresh', at('fresh')),
      isKnownFailure(renamed, 'race:close:fresh', failing('it')),
    ];
  };
  expect(knows({ fresh: '1', other: '2' })).toEqual([true, true]);
  expect(knows(baseline.digests.code, { fresh: '4' })).toEqual([true, true]);
  expect(knows({ fresh: '3', other: '2' })).toEqual([false, false]);
  expect(knows({ fresh: '1', old: '1' })).toEqual([false, false]);
});

test('functions have changed by their source first, and code that another compiler made says nothing', () => {
  const same = { a: '1', b: '1', c: '1', d: '1' };
  const changed = (now) =>
    changedFunctions({ scenarios: [], findings: [], digests: { code: same, source: same } }, now);
  expect(changed({ code: { ...same, a: '2' }, source: { ...same, d: '2' } })).toEqual(['d', 'a']);
  expect(changed({ code: { a: '2', b: '2', c: '2', d: '1' } })).toEqual([]);
});
