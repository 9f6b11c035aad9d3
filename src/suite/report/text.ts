import { relative } from 'node:path';
import { inspect } from 'node:util';
import { printable } from '../../observe/capture/packet.ts';
import { columns } from '../../observe/views/columns.ts';
import type { DriverFinding, Artifacts, Gone, Place, Report, ScenarioResult, Setup } from './types.ts';

const MAX_NAMED = 6;
const MAX_TEXT = 2000;

/** Keeps a report small, whatever a guest has printed or a user's scenario has given as a text. */
export function clip(given: unknown): string {
  const text = typeof given === 'string' ? given : inspect(given);
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}

export const oneLine = (text: string): string => printable(text.replace(/\s*\n\s*/g, '; '));
const describePlace = ({ function: name, file, line }: Place): string =>
  file ? `${name} (${file}:${line})` : name;
const some = (names: string[]): string =>
  names.slice(0, MAX_NAMED).join(', ') +
  (names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '');

export const findingName = ({ id, functions }: DriverFinding): string =>
  functions.length > 0 ? `${id} in ${functions[0]}` : id;

export function verdictOf({ result, known }: ScenarioResult): string {
  return result === 'fail' ? (known ? 'known' : 'FAIL') : result;
}

function artifactRows({ trace, capture, console, screenshot }: Partial<Artifacts>): string[][] {
  const shorter = (path: string): string =>
    relative('.', path).startsWith('..') ? path : relative('.', path);
  return Object.entries({ trace, capture, console, screenshot }).flatMap(([name, path]) =>
    path ? [[name, shorter(path)]] : [],
  );
}

/** Rows with no text are left out. */
const indented = (rows: (string | undefined)[][]): string[] =>
  columns(rows.flatMap(([name = '', text]) => (text ? [['', name, oneLine(text)]] : [])));

const codeRows = (code: string[] = []): string[][] => code.map((line, i) => [i === 0 ? 'code' : '', line]);

/** `alike` are the results that failed in the same way. */
export function failureLines(failure: ScenarioResult, alike: string[] = []): string[] {
  const { does, expected, came, functions, rerun } = failure;
  // prettier-ignore
  return indented([
    ['done', does], ['expected', expected], ['came', came], ['look in', functions?.join(', ')], ...codeRows(failure.code), ['also', some(alike)],
    ...artifactRows(failure), ['rerun', rerun],
  ]);
}

export function findingLines(finding: DriverFinding): string[] {
  const { detail, places, scenarios, rerun } = finding;
  // prettier-ignore
  return indented([
    ['first', detail], ['in', places.map(describePlace).join(', ')], ...codeRows(places.at(0)?.code), ['during', some(scenarios)],
    ...artifactRows(finding), ['rerun', rerun],
  ]);
}

/** What a reader of a mail needs to know of the run. */
export function setupLines(setup: Setup): string[] {
  const { kernel, driver, board, mode, seed, qemu, thunderlan, whyNotReproducible, weakened = [] } = setup;
  return [
    kernel === undefined ? 'A system of your own' : `Linux ${kernel}, with ${driver}`,
    `Board ${board}, ${mode} mode, seed ${seed}${whyNotReproducible ? `, not reproducible: ${whyNotReproducible}` : ''}`,
    `thunderlan ${thunderlan}, QEMU ${qemu}`,
    ...weakened.map((check) => `Weakened: ${check}`),
  ].map(oneLine);
}

function summary({ scenarios, findings, seconds }: Report): string {
  const count = (verdict: string): number =>
    scenarios.filter((result) => verdictOf(result) === verdict).length;
  const known = count('known') + findings.filter((finding) => finding.known).length;
  const found = findings.filter((finding) => !finding.known).length;
  const parts = [
    `${count('pass')} passed`,
    `${count('FAIL')} failed`,
    ...(count('flaky') > 0 ? [`${count('flaky')} flaky`] : []),
    `${count('skip')} skipped`,
    `${found} finding${found === 1 ? '' : 's'}`,
  ];
  return `${parts.join(', ')}${known > 0 ? `, and ${known} that the baseline has` : ''}, in ${Math.round(seconds)} s`;
}

/** Each fix has a line. What was not run may be much, and shares one. */
export function goneLines({ gone = [] }: Pick<Report, 'gone'>): string[] {
  const named = (wanted: Gone['status']): string[] =>
    gone
      .filter(({ status }) => status === wanted)
      .map(({ id, function: name }) => (name ? `${id} in ${name}` : id));
  const notRun = some(named('no longer run'));
  return [
    ...named('fixed').map((name) => `fixed ${name}`),
    ...(notRun ? [`no longer run: ${notRun}`] : []),
  ].map(oneLine);
}

/** One line for each reason. */
function neverHeldLines({ neverHeld, whole }: Report): string[] {
  if (!neverHeld || !whole) return [];
  const lines = [...new Set(neverHeld.map(({ reason }) => reason))].map((reason) => {
    const names = neverHeld.filter((one) => one.reason === reason).map((one) => one.function);
    return `  ${oneLine(names.join(', '))}: ${reason ?? 'the search has missed it'}`;
  });
  return [
    `Functions that may touch the card and were never held:${lines.length > 0 ? '' : ' none'}`,
    ...lines,
  ];
}

export function reportLines(report: Report): string[] {
  const { scenarios, findings, neverRan } = report;
  const remark = ({ reason, sameAs, expected, does }: ScenarioResult): string =>
    reason ?? (sameAs ? `as ${sameAs}` : expected ? `expected ${expected}` : does);
  const alikeOf = ({ id }: ScenarioResult): string[] =>
    scenarios.filter(({ sameAs }) => sameAs === id).map((other) => other.id);
  const rows = (search: boolean): string[] =>
    columns(
      scenarios
        .filter(({ id }) => id.includes(':') === search)
        .map((result) => [verdictOf(result), result.id, oneLine(remark(result))]),
    );
  return [
    ...setupLines(report.setup),
    '',
    ...rows(false),
    ...rows(true),
    ...scenarios
      .filter((result) => ['FAIL', 'flaky'].includes(verdictOf(result)) && !result.sameAs)
      .flatMap((failure) => [
        '',
        `${verdictOf(failure).toUpperCase()} ${failure.id}`,
        ...failureLines(failure, alikeOf(failure)),
      ]),
    ...findings.flatMap((finding) => [
      '',
      `${finding.known ? `known ${oneLine(findingName(finding))}` : `FINDING ${finding.id}`}: ${finding.title}, ${finding.count} time${finding.count === 1 ? '' : 's'}`,
      ...(finding.known ? [] : findingLines(finding)),
    ]),
    '',
    ...goneLines(report),
    ...report.stoppedRecordings.map(oneLine),
    summary(report),
    ...(neverRan && report.whole
      ? [`Functions that never ran: ${oneLine(neverRan.join(', ')) || 'none'}`]
      : []),
    ...neverHeldLines(report),
  ];
}
