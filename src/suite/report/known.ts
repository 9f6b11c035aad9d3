/** What a baseline knows of this run's failures and findings. */
import { KEEP_RUNNING } from '../api/failure.ts';
import { AND, type Baseline } from './baseline.ts';
import type { Gone, Place, Report } from './types.ts';

/** What went wrong on one guest. */
interface Observed {
  failures: readonly { expected: string; came: string }[];
  findings: readonly { id: string; detail: string; places: readonly Place[] }[];
}

const CRASH = 'kernel-oops';
/** How the search had held the driver, or failed its call, is what was done and not what came of it. */
const SEARCHED = /, with (the driver held|(the|turn \d+ of the) call to) [^;]*/g;
/** Counts, offsets, addresses of memory and of stations, and the compiler's endings of names. */
const NUMBER =
  /\b([\da-f]{2}:){5}[\da-f]{2}\b|\.(isra|constprop|part|cold)\b(\.\d+)?|\b(0x[\da-f]+|[a-f]*\d[\da-f]*h?|[a-f]{8,})\b/gi;

const symbolOf = (at: Place | undefined): string | undefined => at?.inlinedIn ?? at?.function;
const withoutNumbers = (text: string): string =>
  text
    .replace(SEARCHED, '')
    .replace(NUMBER, (found) => (found.startsWith('.') ? '' : 'N'))
    .replace(/-?\bN([,.]N)*\b/g, 'N');
const clausesOf = (came: string): string[] => withoutNumbers(came).split(/; (?:and )?|, /);

/** A word's singular or plural only follows a number. */
const singular = (clause: string): string =>
  clause.replace(/\b(is|are|was|were|has|have)\b|(?<=\bN [a-z]+)s\b/g, '');
const isWithin = (clauses: readonly string[], known: readonly string[]): boolean =>
  clauses.every((clause) => known.map(singular).includes(singular(clause)));

export function causeOf({ failures, findings }: Observed): string[] {
  const crashes = findings
    .filter(({ id }) => id === CRASH)
    .map(
      ({ detail, places }) =>
        `a crash in ${symbolOf(places.at(0)) ?? 'the kernel'}: ${withoutNumbers(detail)}`,
    );
  return [...new Set([...failures.flatMap(({ came }) => clausesOf(came)), ...crashes])];
}

/** A scenario that now fails another expectation, or for another cause, is a new failure. */
export function isKnownFailure(baseline: Baseline, id: string, observed: Observed): boolean {
  const earlier = baseline.scenarios.find((scenario) => scenario.id === id);
  if (earlier?.result !== 'fail') return false;
  const { expected: all, came, cause } = earlier;
  if (
    !observed.failures.every(({ expected }) =>
      `${AND}${all ?? expected}${AND}`.includes(`${AND}${expected}${AND}`),
    )
  )
    return false;
  if (cause) return isWithin(causeOf(observed), cause);
  // Before version 3 no cause was kept, and what came may have been worded otherwise. A crash can still be told apart.
  const end = observed.failures.find(({ expected }) => expected === KEEP_RUNNING);
  if (came === undefined || !end) return true;
  const there = {
    ...baseline,
    findings: baseline.findings.filter(({ scenarios }) => scenarios?.includes(id) ?? true),
  };
  return (
    isWithin(clausesOf(end.came), clausesOf(came)) &&
    observed.findings.every((finding) => finding.id !== CRASH || isKnownFinding(there, CRASH, finding.places))
  );
}

/** Before version 3, a scenario of the search passed even if it had tested nothing. */
export function passedIn(baseline: Baseline | undefined, id: string): boolean {
  if (!baseline || (id.includes(':') && (baseline.version ?? 1) < 3)) return false;
  return baseline.scenarios.some((scenario) => scenario.id === id && scenario.result === 'pass');
}

/** A finding is known only in the function in which it was found before. `places` begins with that function. */
export function isKnownFinding(baseline: Baseline, id: string, places: readonly Place[]): boolean {
  const first = places.at(0);
  const own = places.flatMap((at) => [at.function, symbolOf(at)]);
  return baseline.findings.some((earlier) => {
    const { functions, places: [there] = [] } = earlier;
    if (earlier.id !== id || !functions) return earlier.id === id;
    // Before version 3, a finding in a system of the user's own had no place.
    if (functions.length === 0 && first?.code && (baseline.version ?? 1) < 3) return true;
    if (!first || functions.length === 0) return !first && functions.length === 0;
    if (first.digest !== undefined && there?.digest !== undefined) return first.digest === there.digest;
    // Version 1 has one entry for each id, which names the functions of all its cases, or only those that moved a pin.
    if ((baseline.version ?? 1) < 2)
      return (
        [first.function, symbolOf(first)].some((name) => functions.includes(name ?? '')) ||
        functions.every((name) => own.includes(name))
      );
    // Without debug information, an inlined function has its caller's name.
    const oneLacksLines = there !== undefined && (there.file === undefined) !== (first.file === undefined);
    return oneLacksLines ? symbolOf(there) === symbolOf(first) : functions[0] === first.function;
  });
}

/** A finding is fixed only if a scenario that used to show it has got as far as it did then. */
export function goneSince(
  baseline: Baseline,
  report: Pick<Report, 'scenarios' | 'findings' | 'whole'>,
): Gone[] {
  const now = new Map(report.scenarios.map((result) => [result.id, result]));
  const failures = baseline.scenarios.flatMap(({ id, result: before }): Gone[] => {
    const result = now.get(id)?.result ?? 'skip';
    if (before !== 'fail' || result === 'fail' || result === 'flaky') return [];
    return [{ id, status: result === 'pass' ? 'fixed' : 'no longer run' }];
  });
  const findings = baseline.findings.flatMap((earlier): Gone[] => {
    const alone = { ...baseline, findings: [earlier] };
    if (report.findings.some(({ id, places }) => isKnownFinding(alone, id, places))) return [];
    const wasTested =
      earlier.scenarios?.some((id) => now.get(id)?.result === 'pass' || now.get(id)?.known) ?? report.whole;
    return [
      { id: earlier.id, function: earlier.functions?.at(0), status: wasTested ? 'fixed' : 'no longer run' },
    ];
  });
  // Several shards may have had the same.
  return [...new Map([...failures, ...findings].map((gone) => [JSON.stringify(gone), gone])).values()];
}
