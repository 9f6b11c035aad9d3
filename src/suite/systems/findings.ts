import type { Adapter } from '../../server/adapter/adapter.ts';
import { findingOf } from '../../observe/rules/rules.ts';
import type { Failure } from '../api/failure.ts';
import type { Finding, Moment, Observations } from './guest.ts';
import type { Linux } from './linux.ts';
import type { Place } from '../report/types.ts';
import type { Act } from '../instrument/blame.ts';
import { kernelReportsIn, type KernelReport } from '../instrument/kernel-log.ts';
import { CALL_SIZE, type ModuleCode } from '../instrument/module-code.ts';
import type { SourceLines } from '../instrument/source-lines.ts';

/** A rule that was broken at one place in the code. */
interface RuleFinding extends Omit<Finding, 'places'> {
  act?: Act;
  /** What the driver was doing when it showed. */
  during?: Act;
}

/** The kernel's reports that do not explain a failure by themselves. */
const WARNING =
  /^(kernel-warning|irq-return-value|wrong-checksum|preempt-count|napi-budget|resource-not-held)/;

/** Where the console's text stood at a stop. */
export interface ConsoleMark {
  length: number;
  stops: number;
  intervention?: string;
  /** What the driver had done last. */
  act?: Act;
}

/** Gathers the rules that a guest breaks, each with the code that broke it. */
export function watchRules({ card, findings: enabled }: Adapter, linux: Linux): Map<string, RuleFinding> {
  const broken = new Map<string, RuleFinding>();
  card.context.stream.subscribe(['finding'], (event) => {
    if (!enabled.rules.has(event.rule)) return;
    const { id, title, subject, detail } = findingOf(event);
    const act = linux.watched.blame.suspectOf(event);
    const key = [id, act?.stack, act && [...act.entry.work.keys()]].join();
    const how = linux.intervention ? `, with ${linux.intervention.how}` : '';
    const known = broken.get(key) ?? {
      id,
      title,
      detail: `${subject}: ${detail}${how}`,
      count: 0,
      act,
      during: linux.watched.blame.now(),
    };
    known.count++;
    broken.set(key, known);
  });
  return broken;
}

function placesOf(positions: readonly number[], lines: SourceLines): Place[] {
  const places = positions.flatMap((position) => lines.placeOf(position) ?? []);
  return places.filter((place, i) => places.findIndex((other) => other.function === place.function) === i);
}

function positionsOf({ frames }: KernelReport, code: ModuleCode): number[] {
  return frames.flatMap(({ symbol, offset, faulted }) => {
    const part = code.parts.find((candidate) => candidate.symbol === symbol);
    return part ? part.start + Math.max(0, faulted ? offset : offset - CALL_SIZE) : [];
  });
}

/** One for each id in each function. */
function merged(findings: Finding[]): Finding[] {
  const byPlace = new Map<string, Finding>();
  for (const found of findings) {
    const key = `${found.id} ${found.places.at(0)?.function}`;
    const first = byPlace.get(key);
    byPlace.set(key, first ? { ...first, count: first.count + found.count } : found);
  }
  return [...byPlace.values()];
}

/** Names the code behind each broken rule, each of the kernel's reports, and the failure if there is one. */
export async function collectFindings(
  linux: Linux,
  broken: Iterable<RuleFinding>,
  marks: ConsoleMark[],
  failure: Failure | undefined,
): Promise<Pick<Observations, 'findings' | 'suspects' | 'moment'>> {
  const { driver, guest } = linux;
  const { blame } = linux.watched;
  const rules = [...broken];
  const reports = kernelReportsIn(guest.console, driver.name);
  if (rules.length + reports.length === 0 && !failure) return { findings: [], suspects: [] };
  const lines = await driver.lines;
  const momentOf = (act: Act | undefined): Moment | undefined =>
    act?.stops === undefined ? undefined : { stops: act.stops, position: act.stack.at(0) };

  const reported = reports.map((report): Finding => {
    const { id, title, detail, at } = report;
    const mark = marks.find(({ length }) => length > at);
    const framed = positionsOf(report, driver.code);
    // A driver that ends with a jump into the kernel leaves no frame of its own.
    const positions = framed.length > 0 || !mark?.act ? framed : blame.positionsOf(mark.act);
    const moment = { stops: mark?.stops ?? guest.lockstep.stops, position: positions.at(0) };
    const how = mark?.intervention ? `, with ${mark.intervention}` : '';
    return { id, title, detail: detail + how, count: 1, places: placesOf(positions, lines), moment };
  });
  const ruled = rules.map(({ act, during, ...found }): Finding => {
    return {
      ...found,
      places: placesOf(act ? blame.positionsOf(act) : [], lines),
      moment: momentOf(act) ?? momentOf(during),
    };
  });
  const findings = merged([...reported, ...ruled]);
  if (!failure) return { findings, suspects: [] };

  const named = failure.about.filter((item) => typeof item === 'number');
  const acts = blame.suspectsOf(failure.about.filter((item) => typeof item === 'string'));
  const crash = reported.find(({ id }) => !WARNING.test(id));
  const places = [
    ...(crash?.places ?? []),
    ...placesOf([...(linux.intervention ? [linux.intervention.position] : []), ...named], lines),
    // The likeliest of each act, before the callers of any.
    ...placesOf(
      acts.slice(0, 3).flatMap((act) => blame.positionsOf(act).slice(0, 1)),
      lines,
    ),
    ...placesOf(
      acts.flatMap((act) => blame.positionsOf(act)),
      lines,
    ),
  ];
  const names = [...new Set(places.map((place) => place.function))];
  return {
    findings,
    suspects: names.toSorted(
      (one, other) =>
        Number(blame.isHelper(one) && one !== names[0]) - Number(blame.isHelper(other) && other !== names[0]),
    ),
    moment: crash?.moment ?? acts.map(momentOf).find(Boolean) ?? { stops: guest.lockstep.stops },
  };
}
