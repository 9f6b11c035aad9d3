import { closeSync, openSync, readSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import * as v from 'valibot';
import type { Digests, Place } from './types.ts';

export const REPORT_VERSION = 3;
/** Between the expectations of a scenario that failed several. */
export const AND = '; and ';
const MAX_FILE = 16 << 20;
const CURE = 'make one with "thunderlan test --report FILE"';

/** An earlier report, or as much of one as says what is known to be wrong. */
export interface Baseline {
  version?: number;
  scenarios: readonly {
    id: string;
    result: string;
    expected?: string;
    came?: string;
    cause?: readonly string[];
  }[];
  /** One that names no `functions` is known wherever it comes. */
  findings: readonly {
    id: string;
    functions?: readonly string[];
    places?: readonly Place[];
    scenarios?: readonly string[];
  }[];
  digests?: Digests;
}

const names = v.record(v.string(), v.string());
const texts = v.optional(v.array(v.string()));
const place = v.object({
  function: v.string(),
  inlinedIn: v.optional(v.string()),
  file: v.optional(v.string()),
  digest: v.optional(v.string()),
});
const SHAPE = v.object({
  version: v.optional(v.number()),
  scenarios: v.array(
    v.object({
      id: v.string(),
      result: v.optional(v.string(), ''),
      expected: v.optional(v.string()),
      came: v.optional(v.string()),
      cause: texts,
    }),
  ),
  findings: v.array(
    v.object({
      id: v.string(),
      functions: texts,
      scenarios: texts,
      places: v.optional(v.array(place)),
    }),
  ),
  digests: v.optional(v.object({ code: names, source: v.optional(names) })),
});

function check(report: unknown): Baseline {
  const parsed = v.safeParse(SHAPE, report);
  if (!parsed.success) throw new Error(`it is no result of a run; ${CURE}`);
  if ((parsed.output.version ?? 1) <= REPORT_VERSION) return parsed.output;
  throw new Error(`a later release wrote it; use that release, or ${CURE}`);
}

/** The file may be a pipe, or have no end. */
function read(path: string): string {
  const bytes = Buffer.allocUnsafe(MAX_FILE + 1);
  const fd = openSync(path, 'r');
  let length = 0;
  try {
    for (let count; (count = readSync(fd, bytes, length, bytes.length - length, null)) > 0;) length += count;
  } finally {
    closeSync(fd);
  }
  if (length > MAX_FILE) throw new Error(`it has over ${MAX_FILE >> 20} MiB, which no result has; ${CURE}`);
  return legacyHookDecode(bytes.subarray(0, length));
}

function load(given: Baseline | string): Baseline {
  if (typeof given !== 'string') return check(given);
  try {
    return check(JSON.parse(read(given)));
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const problem = code
      ? `it cannot be read (${code}); check the path`
      : cause instanceof SyntaxError
        ? `it is not JSON alone; ${CURE}`
        : message;
    throw new Error(`${JSON.stringify(given)}: ${problem}`, { cause });
  }
}

/** From reports or their paths. Several, such as those of a run's shards, become one. */
export function loadBaseline(
  given: Baseline | string | readonly (Baseline | string)[] = [],
): Baseline | undefined {
  const all = [given].flat().map(load);
  if (new Set(all.map(({ version }) => version)).size > 1)
    throw new Error(`the reports are of different releases; ${CURE}`);
  const [scenarios, findings] = [all.flatMap((one) => one.scenarios), all.flatMap((one) => one.findings)];
  return all.length > 0 ? { ...all[0], scenarios, findings } : undefined;
}
