import { expect, test } from 'vitest';
import { junitOf } from '../../src/suite/report/junit.ts';
import { ktapLines } from '../../src/suite/report/ktap.ts';
import { lcovOf } from '../../src/suite/report/lcov.ts';
import { reportLines } from '../../src/suite/report/text.ts';
import { rerunCommand } from '../../src/suite/runner/rerun.ts';

const HOSTILE = '</failure>&\x01"\nok 9 forged';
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

test('a run with several processors is marked', () => {
  expect(reportLines({ ...REPORT, setup: { ...REPORT.setup, reproducible: false } })[1]).toContain(
    'not reproducible',
  );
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
  expect([xml.match(/<\/failure>/g).length, /&[^#]/.test(xml), xml.includes('\x01')]).toEqual([
    1,
    false,
    false,
  ]);
});

test('the JUnit file fails when a recording was cut short', () => {
  const xml = junitOf({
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

test('the command that shows a failure again quotes what a shell would read', () => {
  const options = {
    kernel: '6.1',
    source: 'my $driver',
    append: '-x y',
    mode: 'faithful',
    seed: 3,
    jobs: 9,
    bail: true,
  };
  expect(rerunCommand(options, false, 'race:close:f:4e+5a')).toBe(
    "thunderlan test --kernel 6.1 --source 'my $driver' '--append=-x y' --seed 3 --only race:close:f:4e+5a",
  );
  expect(
    rerunCommand({ kernel: false, mode: 'fast', seed: 1, qemuArgs: ['-fda', 'a b'] }, true, 'ping'),
  ).toBe("thunderlan test --mode fast --only ping -- -fda 'a b'");
});
