import { failureLines, findingLines, findingName, goneLines, oneLine, setupLines } from './text.ts';
import type { Report, ScenarioResult } from './types.ts';

interface TestCase {
  name: string;
  /** Left out if it passed. */
  outcome?: 'fail' | 'flaky' | 'SKIP' | 'XFAIL';
  note?: string;
  lines?: string[];
}

function caseOf(result: ScenarioResult): TestCase {
  const { id: name, known, reason, expected } = result;
  if (result.result === 'skip') return { name, outcome: 'SKIP', note: reason };
  if (result.result === 'pass') return { name };
  if (result.result === 'flaky')
    return { name, outcome: 'flaky', note: `expected ${expected}`, lines: failureLines(result) };
  return known
    ? { name, outcome: 'XFAIL', note: `expected ${expected}` }
    : { name, outcome: 'fail', lines: failureLines(result) };
}

/** The Kernel Test Anything Protocol. Each finding is a test too, and what the baseline has is an expected failure. */
export function ktapLines(report: Report): string[] {
  const cases: TestCase[] = [
    ...report.scenarios.map(caseOf),
    ...report.findings.map((finding): TestCase => {
      const name = findingName(finding);
      return finding.known
        ? { name, outcome: 'XFAIL', note: finding.title }
        : { name, outcome: 'fail', lines: findingLines(finding) };
    }),
    ...report.stoppedRecordings.map((reason): TestCase => ({
      name: 'recording',
      outcome: 'fail',
      lines: [oneLine(reason)],
    })),
  ];
  const comments = (lines: string[]): string[] => lines.map((line) => `# ${line.trim()}`);
  return [
    'KTAP version 1',
    `1..${cases.length}`,
    ...comments([...setupLines(report.setup), ...goneLines(report)]),
    ...cases.flatMap(({ name, outcome, note = '', lines = [] }, i) => [
      ...comments(lines),
      `${outcome === 'fail' || outcome === 'flaky' ? 'not ok' : 'ok'} ${i + 1} ${oneLine(name).replaceAll('#', '')}${outcome && outcome !== 'fail' ? ` # ${outcome} ${oneLine(note)}` : ''}`,
    ]),
  ];
}
