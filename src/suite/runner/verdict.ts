/** From attempts and a baseline to results. It runs nothing, and reads nothing. */
import type { Attempt } from './attempt.ts';
import { AND, type Baseline } from '../report/baseline.ts';
import { causeOf, isKnownFailure, isKnownFinding, passedIn } from '../report/known.ts';
import { clip } from '../report/text.ts';
import type { DriverFinding, ScenarioResult } from '../report/types.ts';
import { isSearchId } from '../search/ids.ts';
import type { Run } from './scenario-runner.ts';

const MAX_FUNCTIONS = 5;

export interface Context {
  baseline?: Baseline;
  /** The command that runs one scenario again. */
  rerun(id: string, withBaseline?: boolean): string;
  /** Puts an attempt's suspects in order, with what is known of the driver's changes. */
  rank(attempt: Attempt, start: Attempt | undefined): string[];
}

export interface Verdict {
  scenarios: ScenarioResult[];
  findings: DriverFinding[];
}

/** `failing` are the attempts that failed, of which the last is shown. */
function failed(run: Run, failing: Attempt[], context: Context): Partial<ScenarioResult> {
  const { baseline } = context;
  const last = failing[failing.length - 1];
  const isFlaky = failing.length < run.attempts.length;
  const { id, does, start } = run.shrunk ?? run;
  const shown = run.shrunk?.attempts.at(-1) ?? last;
  return {
    result: isFlaky ? 'flaky' : 'fail',
    does,
    expected: last.failures.map(({ expected }) => expected).join(AND),
    came: shown.failures.map(({ came }) => came).join(AND),
    cause: causeOf(last),
    functions: context.rank(shown, start).slice(0, MAX_FUNCTIONS),
    code: shown.code,
    rerun: context.rerun(id),
    known: baseline && !isFlaky && failing.every((attempt) => isKnownFailure(baseline, run.id, attempt)),
    ...shown.artifacts,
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
    rerun: context.rerun(id, true),
    known: false,
  };
}

/** A start that fails is told of once, with the first scenario that needed it. */
function resultOf(run: Run, earlier: readonly Run[], context: Context): ScenarioResult {
  const { id, does, start, attempts, refusal, late = [] } = run;
  const last = attempts.at(-1) ?? start;
  const firstUser = attempts.length === 0 && start && earlier.find((other) => other.start === start);
  const outcome = (): Partial<ScenarioResult> => {
    if (firstUser) return skipped(run, `the guest did not come online for ${firstUser.id}`, context);
    const failing = (attempts.length === 0 && start ? [start] : attempts).filter(
      ({ failures }) => failures.length > 0,
    );
    if (failing.length > 0) return failed(run, failing, context);
    if (last && late.length > 0) {
      const failures = late.map(({ expected, came }) => ({ expected: clip(expected), came: clip(came) }));
      return failed({ ...run, attempts: [] }, [{ ...last, failures }], context);
    }
    const reason = refusal ?? last?.skipped;
    return reason === undefined ? {} : skipped(run, reason, context);
  };
  const seconds = Math.round(10 * attempts.reduce((sum, one) => sum + one.seconds, 0)) / 10;
  return { id, result: 'pass', does, ...outcome(), seconds };
}

/** One for each id in each function. Every attempt counts, whatever came of it. */
function findingsOf(runs: readonly Run[], context: Context): DriverFinding[] {
  const findings = new Map<string, DriverFinding>();
  const seen = new Set<Attempt>();
  for (const { id: scenario, start, attempts } of runs) {
    for (const attempt of [...(start ? [start] : []), ...attempts].filter((one) => !seen.has(one))) {
      seen.add(attempt);
      for (const { id, title, detail, count, places: all } of attempt.findings) {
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
        const finding: DriverFinding = findings.get(key) ?? { ...fresh, ...attempt.artifacts };
        finding.count += count;
        finding.scenarios = [...new Set([...finding.scenarios, scenario])].sort();
        findings.set(key, finding);
      }
    }
  }
  return [...findings.keys()].sort().flatMap((key) => findings.get(key) ?? []);
}

export function judge(runs: readonly Run[], context: Context): Verdict {
  const finished = runs.filter(({ start, attempts }) => !(attempts.at(-1) ?? start)?.interrupted);
  const scenarios = finished.map((run, i) => resultOf(run, finished.slice(0, i), context));
  const firsts = new Map<string, string>();
  for (const result of scenarios) {
    if (result.result !== 'fail' || !isSearchId(result.id)) continue;
    // What is new is never filed under what is known.
    const cause = `${result.known} ${result.expected} ${result.cause?.join()}`;
    if (firsts.has(cause)) result.sameAs = firsts.get(cause);
    else firsts.set(cause, result.id);
  }
  return { scenarios, findings: findingsOf(finished, context) };
}

/** Whether anything is wrong that the baseline does not have. */
export function hasRegressions({ scenarios, findings }: Verdict): boolean {
  return [...scenarios.filter(({ result }) => result === 'fail' || result === 'flaky'), ...findings].some(
    ({ known }) => !known,
  );
}
