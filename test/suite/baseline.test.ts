import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  changedFunctions,
  isKnownFailure,
  isKnownFinding,
  parseBaseline,
  readBaseline,
} from '../../src/suite/report/baseline.ts';
import { scratchPath } from '../support/served.ts';

const SAMPLES = ['test/samples/v1.baseline.json', 'test/samples/v2.baseline.json'];
const at = (...names: string[]) => names.map((name) => ({ function: name }));

test.each(SAMPLES)('%s knows its failures, and its findings where they were', (path) => {
  const baseline = readBaseline(path);
  expect(isKnownFailure(baseline, 'queue-wakes', ['every queued frame to be sent'])).toBe(true);
  expect(isKnownFailure(baseline, 'queue-wakes', ['something else'])).toBe(false);
  expect(isKnownFailure(baseline, 'ping', ['every queued frame to be sent'])).toBe(false);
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
  ['in UTF-16 with no mark', (text) => Buffer.from(text, 'utf16le')],
  ['in big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['with a byte order mark', (text) => Buffer.from(`\ufeff${text}`)],
  [
    "below npm's banner",
    (text) => Buffer.from(`\n> driver@1.0.0 baseline\n> thunderlan test --json\n\n${text}`),
  ],
  [
    'between lines of progress',
    (text) => Buffer.from(`[1/2] pass {ping}\r\n${JSON.stringify(JSON.parse(text))}\r\nnpm error {x}\r\n`),
  ],
  ['laid out on many lines', (text) => Buffer.from(`> banner\n${JSON.stringify(JSON.parse(text), null, 2)}`)],
])('a baseline %s is read', (_, save) => {
  const path = scratchPath('baseline.json');
  writeFileSync(path, save(readFileSync(SAMPLES[0], 'utf8')));
  expect(readBaseline(path)).toEqual(readBaseline(SAMPLES[0]));
});

test.each([
  ['', 'no result of a run'],
  ['{"scenarios":[{}],"findings":[]}', 'no result of a run'],
  ['{"version":3,"scenarios":[],"findings":[]}', 'a later release'],
])('%j is refused', (text, refusal) => expect(() => parseBaseline(text)).toThrow(refusal));

test('functions have changed by their source first, and code that another compiler made says nothing', () => {
  const same = { a: '1', b: '1', c: '1', d: '1' };
  const changed = (now) =>
    changedFunctions({ scenarios: [], findings: [], digests: { code: same, source: same } }, now);
  expect(changed({ code: { ...same, a: '2' }, source: { ...same, d: '2' } })).toEqual(['d', 'a']);
  expect(changed({ code: { a: '2', b: '2', c: '2', d: '1' } })).toEqual([]);
});
