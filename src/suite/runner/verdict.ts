/** From attempts and a baseline to results. It runs nothing, and reads nothing. */
import type { Attempt } from './attempt.ts';
import { AND, isKnownFailure, isKnownFinding, passedIn, type Baseline } from '../report/baseline.ts';
import type { DriverFinding, ScenarioResult } from '../report/types.ts';
import { isSearchId } from '../search/ids.ts';
import type { Run } from './runner.ts';

const MAX_FUNCTIONS = 5;

export interface Context {
  baseline?: Baseline;
  /** The command that runs one scenario again. */
  rerun(id: string): string;
  /** Puts an attempt's suspects in order, with what is known of the driver's changes. */
  rank(attempt: Attempt, start: Attempt | undefined): string[];
}

export interface Verdict {
  scenarios: ScenarioResult[];
  findings: DriverFinding[];
}

const describe = ({ failures }: Attempt): string =>
  failures.map(({ expected, came }) => `expected ${expected}; ${came}`).join(AND);

function failed(run: Run, last: Attempt, context: Context): Partial<ScenarioResult> {
  const { baseline } = context;
  const expected = last.failures.map((failure) => failure.expected);
  const { id, does, start, attempts } = run.shrunk ?? run;
  const shown = attempts.at(-1) ?? last;
  return {
    result: 'fail',
    does,
    expected: expected.join(AND),
    came: shown.failures.map(({ came }) => came).join(AND),
    functions: context.rank(shown, start).slice(0, MAX_FUNCTIONS),
    rerun: context.rerun(id),
    known: baseline && isKnownFailure(baseline, run.id, expected),
    ...shown.evidence,
  };
}

/** A scenario that passed in the baseline may not quietly stop being run. */
function skipped({ id }: Run, reason: string, context: Context): Partial<ScenarioResult> {
  if (!passedIn(context.baseline, id)) return { result: 'skip', reason };
  const expected = 'the scenario to run, as it did in the baseline';
  return {
    result: 'fail',
    expected,
    came: `it was skipped: ${reason}`,
    functions: [],
    rerun: context.rerun(id),
    known: false,
  };
}

/** A start that fails is told of once, with the first scenario that needed it. */
function resultOf(run: Run, earlier: readonly Run[], context: Context): ScenarioResult {
  const { id, does, start, attempts, refusal } = run;
  const last = attempts.at(-1) ?? start;
  const firstUser = attempts.length === 0 && start && earlier.find((other) => other.start === start);
  const outcome = (): Partial<ScenarioResult> => {
    if (firstUser) return skipped(run, `the guest did not come online for ${firstUser.id}`, context);
    if (last && last.failures.length > 0) return failed(run, last, context);
    const reason = refusal ?? last?.skipped;
    return reason === undefined ? {} : skipped(run, reason, context);
  };
  const firstTry =
    attempts.length > 1 ? { firstTry: describe(attempts[0]), firstTryEvidence: attempts[0].evidence } : {};
  const seconds = Math.round(10 * attempts.reduce((sum, one) => sum + one.seconds, 0)) / 10;
  return { id, result: 'pass', does, ...outcome(), ...firstTry, seconds };
}

/** One for each id in each function. Every attempt counts, whatever came of it. */
function findingsOf(runs: readonly Run[], context: Context): DriverFinding[] {
  const findings = new Map<string, DriverFinding>();
  const seen = new Set<Attempt>();
  for (const { id: scenario, start, attempts } of runs) {
    for (const attempt of [...(start ? [start] : []), ...attempts].filter((one) => !seen.has(one))) {
      seen.add(attempt);
      for (const { id, title, detail, count, places: all } of attempt.cases) {
        const places = all.slice(0, MAX_FUNCTIONS);
        const functions = places.map((place) => place.function);
        const key = `${id} ${functions.at(0) ?? ''}`;
        const known = context.baseline && isKnownFinding(context.baseline, id, all);
        const fresh = {
          id,
          title,
          detail,
          count: 0,
          functions,
          places,
          scenarios: [],
          rerun: context.rerun(scenario),
          known,
        };
        const finding: DriverFinding = findings.get(key) ?? { ...fresh, ...attempt.evidence };
        finding.count += count;
        finding.scenarios = [...new Set([...finding.scenarios, scenario])].sort();
        findings.set(key, finding);
      }
    }
  }
  return [...findings.keys()].sort().flatMap((key) => findings.get(key) ?? []);
}

/** What failures share if they have one cause: the expectation, the state that the card was left in, and any crash. */
function causeOf({ start, attempts }: Run): string {
  const { failures = [], cases = [] } = attempts.at(-1) ?? start ?? {};
  const crashes = cases.filter(({ id }) => id === 'kernel-oops').map(({ places }) => places.at(0)?.function);
  const symptoms = failures.map(
    ({ expected, came }) => `${expected} ${came.replace(/, with [^;]*|\d+/g, '')}`,
  );
  return [...symptoms, ...crashes].join();
}

export function judge(runs: readonly Run[], context: Context): Verdict {
  const finished = runs.filter(({ start, attempts }) => !(attempts.at(-1) ?? start)?.interrupted);
  const scenarios = finished.map((run, i) => resultOf(run, finished.slice(0, i), context));
  const firsts = new Map<string, string>();
  for (const [i, result] of scenarios.entries()) {
    if (result.result !== 'fail' || !isSearchId(result.id)) continue;
    // What is new is never filed under what is known.
    const cause = `${result.known} ${causeOf(finished[i])}`;
    if (firsts.has(cause)) result.sameAs = firsts.get(cause);
    else firsts.set(cause, result.id);
  }
  return { scenarios, findings: findingsOf(finished, context) };
}

/** Whether anything is wrong that the baseline does not have. */
export function hasNews({ scenarios, findings }: Verdict): boolean {
  return [...scenarios.filter(({ result }) => result === 'fail'), ...findings].some(({ known }) => !known);
}
