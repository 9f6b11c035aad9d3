import { closeSync, openSync, readSync } from 'node:fs';
import * as v from 'valibot';
import type { Digests, Place } from './types.ts';

export const REPORT_VERSION = 2;
/** Between the expectations of a scenario that failed several. */
export const AND = '; and ';
const MAX_FILE = 16 << 20;
const CURE = 'make one with "thunderlan test --json > FILE"';

/** An earlier report, or as much of one as says what is known to be wrong. */
export interface Baseline {
  version?: number;
  scenarios: readonly { id: string; result: string; expected?: string }[];
  /** One that names no `functions` is known wherever it comes. */
  findings: readonly { id: string; functions?: readonly string[]; places?: readonly Place[] }[];
  digests?: Digests;
}

const names = v.record(v.string(), v.string());
const place = v.object({
  function: v.string(),
  inlinedIn: v.optional(v.string()),
  file: v.optional(v.string()),
});
const SHAPE = v.object({
  version: v.optional(v.number()),
  scenarios: v.array(
    v.object({ id: v.string(), result: v.optional(v.string(), ''), expected: v.optional(v.string()) }),
  ),
  findings: v.array(
    v.object({
      id: v.string(),
      functions: v.optional(v.array(v.string())),
      places: v.optional(v.array(place)),
    }),
  ),
  digests: v.optional(v.object({ code: names, source: v.optional(names) })),
});

/** PowerShell saves as UTF-16, with or without a mark. */
function decode(bytes: Buffer): string {
  const zerosAt = (parity: number): number =>
    bytes.subarray(0, 64).filter((byte, i) => byte === 0 && i % 2 === parity).length;
  return new TextDecoder(zerosAt(1) > 4 ? 'utf-16le' : zerosAt(0) > 4 ? 'utf-16be' : 'utf-8').decode(bytes);
}

/** What npm or the run itself has printed around the report is passed over. */
export function parseBaseline(text: string): Baseline {
  const [first, last] = [text.search(/^[ \t\ufeff]*\{/m), text.lastIndexOf('}') + 1];
  for (const candidate of [text.slice(first, last), /^\{.*\}(?=\s*$)/m.exec(text)?.[0] ?? '']) {
    let parsed;
    try {
      parsed = v.parse(SHAPE, JSON.parse(candidate.trim()));
    } catch {
      continue;
    }
    if ((parsed.version ?? 1) <= REPORT_VERSION) return parsed;
    throw new Error(`a later release wrote it; use that release, or ${CURE}`);
  }
  throw new Error(`it is no result of a run; ${CURE}`);
}

/** The file may be a pipe, or have no end. */
export function readBaseline(path: string): Baseline {
  const bytes = Buffer.allocUnsafe(MAX_FILE + 1);
  const fd = openSync(path, 'r');
  let length = 0;
  try {
    for (let count; (count = readSync(fd, bytes, length, bytes.length - length, null)) > 0;) length += count;
  } finally {
    closeSync(fd);
  }
  if (length > MAX_FILE) throw new Error(`it has over ${MAX_FILE >> 20} MiB, which no result has; ${CURE}`);
  return parseBaseline(decode(bytes.subarray(0, length)));
}

/** A scenario that now fails in another way is a new failure. */
export function isKnownFailure(baseline: Baseline, id: string, expected: readonly string[]): boolean {
  const earlier = baseline.scenarios.find((scenario) => scenario.id === id);
  const knows = (text: string): boolean =>
    `${AND}${earlier?.expected ?? text}${AND}`.includes(`${AND}${text}${AND}`);
  return earlier?.result === 'fail' && expected.every(knows);
}

export function passedIn(baseline: Baseline | undefined, id: string): boolean {
  return baseline?.scenarios.some((scenario) => scenario.id === id && scenario.result === 'pass') ?? false;
}

/** A finding is known only in the function in which it was found before. `places` begins with that function. */
export function isKnownFinding(baseline: Baseline, id: string, places: readonly Place[]): boolean {
  const first = places.at(0);
  const symbolOf = (at: Place | undefined): string | undefined => at?.inlinedIn ?? at?.function;
  const own = places.flatMap((at) => [at.function, symbolOf(at)]);
  return baseline.findings.some((earlier) => {
    const { functions, places: [there] = [] } = earlier;
    if (earlier.id !== id || !functions) return earlier.id === id;
    if (!first || functions.length === 0) return !first && functions.length === 0;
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

/** The functions that differ from the baseline's. Source says it more exactly, where both have that. */
export function changedFunctions(baseline: Baseline | undefined, now: Digests | undefined): string[] {
  const differing = (kind: keyof Digests): string[] => {
    const [before, after] = [baseline?.digests?.[kind], now?.[kind]];
    const names = before && after ? Object.keys(after).filter((name) => after[name] !== before[name]) : [];
    // Another compiler changes nearly all, which says nothing.
    return names.length > Object.keys(after ?? {}).length / 2 ? [] : names;
  };
  return [...new Set([...differing('source'), ...differing('code')])];
}
