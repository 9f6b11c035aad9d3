import { expect, test } from 'vitest';
import { junitOf } from '../../src/suite/report/junit.ts';
import { ktapLines } from '../../src/suite/report/ktap.ts';
import { lcovOf } from '../../src/suite/report/lcov.ts';
import { reportLines } from '../../src/suite/report/text.ts';

const HOSTILE = '</failure>&name;&lt;\x01"\nok 9 forged';
const failure = {
  result: 'fail',
  does: 'Do it',
  expected: 'this',
  came: HOSTILE,
  functions: ['f', 'g'],
  rerun: 'again',
  seconds: 1,
};
const REPORT = {
  setup: {
    kernel: '6.1.0',
    driver: 'tlan/',
    board: 'netflex',
    mode: 'faithful',
    seed: 7,
    qemu: '11.1',
    thunderlan: '0.1.0',
    reproducible: true,
  },
  scenarios: [
    { id: 'good', result: 'pass', does: 'Do it', seconds: 1 },
    { id: 'left', result: 'skip', does: 'Do it', reason: 'no shell', seconds: 0 },
    { id: 'old', ...failure, known: true },
    { id: 'race:a', ...failure },
    { id: 'race:b', ...failure, sameAs: 'race:a' },
  ],
  findings: [
    {
      id: 'rule',
      title: 'A rule',
      detail: 'so',
      count: 2,
      functions: ['f'],
      places: [{ function: 'f' }],
      scenarios: ['good'],
    },
  ],
  stoppedRecordings: [],
  seconds: 3,
};

test('the text begins with what a mail needs, and tells of one cause once', () => {
  const text = reportLines(REPORT).join('\n');
  expect(text).toMatch(
    /^Linux 6.1.0, with tlan\/\nBoard netflex, faithful mode, seed 7\nthunderlan 0.1.0, QEMU 11.1\n/,
  );
  expect(text).toMatch(/\nFAIL race:a\n[^]*look in +f, g\n +also +race:b\n +rerun +again/);
  expect(text).not.toContain('\nFAIL race:b\n');
});

test.each([
  ['text', (report) => reportLines(report).join('\n'), /^FLAKY shaky$[^]*0 passed, 0 failed, 1 flaky/m],
  ['KTAP', (report) => ktapLines(report).join('\n'), /^not ok 1 shaky # flaky/m],
  ['JUnit', (report) => junitOf(report), /failures="1"[^]*<failure message="flaky: /],
])('%s tells of a flaky result, of fixes, and of what makes the run less sure', (_, format, flaky) => {
  const text = format({
    ...REPORT,
    setup: { ...REPORT.setup, whyNotReproducible: 'KVM was asked for', weakened: ['long pings are cut'] },
    scenarios: [{ ...failure, id: 'shaky', result: 'flaky' }],
    findings: [],
    gone: [
      { id: 'rule', function: 'f', status: 'fixed' },
      { id: 'old', status: 'no longer run' },
    ],
  });
  expect(text).toMatch(flaky);
  for (const line of [
    'not reproducible: KVM was',
    'Weakened: long pings',
    'fixed rule in f',
    'no longer run: old',
  ])
    expect(text).toContain(line);
});

test('the functions that never ran are printed only after a whole run', () => {
  const lastLine = (whole) => reportLines({ ...REPORT, whole, neverRan: ['f'] }).at(-1);
  expect([true, false].map(lastLine)).toEqual([
    'Functions that never ran: f',
    expect.stringContaining('1 passed'),
  ]);
});

test("KTAP has a line for each scenario and finding, and none from a guest's text", () => {
  expect(
    ktapLines(REPORT)
      .join('\n')
      .split('\n')
      .filter((line) => !line.startsWith('#')),
  ).toEqual([
    'KTAP version 1',
    '1..6',
    'ok 1 good',
    'ok 2 left # SKIP no shell',
    'ok 3 old # XFAIL expected this',
    'not ok 4 race:a',
    'not ok 5 race:b',
    'not ok 6 rule in f',
  ]);
});

test("a guest's text stays text in JUnit's XML", () => {
  const xml = junitOf({
    ...REPORT,
    scenarios: [{ id: 'ping', ...failure, expected: HOSTILE }],
    findings: [],
  });
  expect([
    xml.match(/<\/failure>/g).length,
    /&(?!(amp|lt|gt|quot);)/.test(xml),
    xml.includes('\x01'),
  ]).toEqual([1, false, false]);
  expect(xml).toContain('&amp;name;&amp;lt;');
});

test('the JUnit file fails when a recording was cut short', () => {
  const xml = junitOf({
    ...REPORT,
    scenarios: [REPORT.scenarios[0]],
    findings: [],
    stoppedRecordings: ['the disk is full'],
    seconds: 1,
  });
  expect(xml).toMatch(/tests="2" failures="1"[^]*the disk is full/);
});

test('coverage gives each line the count of its most run instruction', () => {
  const line = (name: string, number: number) => ({ function: name, path: 'a.c', line: number });
  const lines = [line('f', 2), line('f', 2), undefined, line('f', 3), line('g', 9)];
  expect(lcovOf({ lines }, [1, 4, 9, 0, 0]).split('\n').join(' ')).toBe(
    'TN:thunderlan SF:a.c FN:2,f FN:9,g FNDA:1,f FNDA:0,g FNF:2 FNH:1 DA:2,4 DA:3,0 DA:9,0 LF:3 LH:1 end_of_record ',
  );
});
