import { create } from 'xmlbuilder2';
import { failureLines, findingLines, findingName, goneLines, oneLine, setupLines } from './text.ts';
import type { Report, ScenarioResult } from './types.ts';

interface TestCase {
  kind: 'scenario' | 'finding' | 'recording' | 'run';
  name: string;
  seconds?: number;
  /** Left out if it passed. */
  outcome?: { element: 'failure' | 'error' | 'skipped'; message: string; lines?: string[] };
}

const failure = (known: boolean | undefined, message: string, lines?: string[]): TestCase['outcome'] =>
  known
    ? { element: 'skipped', message: `in the baseline: ${message}` }
    : { element: 'failure', message, lines };

function outcomeOf(scenario: ScenarioResult): TestCase['outcome'] {
  const { result, known, expected, reason = '' } = scenario;
  if (result === 'pass') return undefined;
  if (result === 'skip') return { element: 'skipped', message: reason };
  return failure(known, `${result === 'flaky' ? 'flaky: ' : ''}expected ${expected}`, failureLines(scenario));
}

/** The builder would take `&name;` for an entity, and leave it as it is. */
const literal = (text: string): string => text.replaceAll('&', '&amp;');

/**
 * Each finding is a case too, and so is each recording that was cut short, and the run itself if it is `unfinished`.
 * What the baseline has is skipped. So the file fails when the command does.
 */
export function junitOf(report: Report | undefined, unfinished?: string): string {
  const { scenarios = [], findings = [], stoppedRecordings = [], seconds: time = 0 } = report ?? {};
  const cases: TestCase[] = [
    ...scenarios.map((result): TestCase => ({
      kind: 'scenario',
      name: result.id,
      seconds: result.seconds,
      outcome: outcomeOf(result),
    })),
    ...findings.map((finding): TestCase => ({
      kind: 'finding',
      name: findings.filter(({ id }) => id === finding.id).length > 1 ? findingName(finding) : finding.id,
      outcome: failure(finding.known, finding.title, findingLines(finding)),
    })),
    ...stoppedRecordings.map((reason, i): TestCase => ({
      kind: 'recording',
      name: `recording-${i + 1}`,
      outcome: failure(false, reason),
    })),
  ];
  if (unfinished)
    cases.push({ kind: 'run', name: 'finished', outcome: { element: 'error', message: unfinished } });
  const [failures, errors, skipped] = ['failure', 'error', 'skipped'].map(
    (element) => cases.filter(({ outcome }) => outcome?.element === element).length,
  );
  const suite = create({ version: '1.0', encoding: 'UTF-8' })
    .ele('testsuites')
    .ele('testsuite', { name: 'thunderlan', tests: cases.length, failures, errors, skipped, time });
  for (const { kind, name, seconds = 0, outcome } of cases) {
    const element = suite.ele('testcase', {
      classname: `thunderlan.${kind}`,
      name: literal(oneLine(name)),
      time: seconds,
    });
    if (outcome)
      element
        .ele(outcome.element, { message: literal(oneLine(outcome.message)) })
        .txt(literal(outcome.lines?.join('\n') ?? ''));
  }
  if (report)
    suite.ele('system-out').txt(literal([...setupLines(report.setup), ...goneLines(report)].join('\n')));
  return `${suite.end({ prettyPrint: true })}\n`;
}
