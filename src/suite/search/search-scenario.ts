import type { ModuleCode } from '../instrument/module-code.ts';
import type { SourceLines } from '../instrument/source-lines.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** A scenario that the search has made, with the functions that it holds or fails a call of. */
export type SearchScenario = SuiteScenario & { functions: string[] };

/** The driver's code, and what is known of its source. */
export interface Subject {
  code: ModuleCode;
  lines: SourceLines;
}

export function describePlace({ code, lines }: Subject, position: number): string {
  const place = lines.placeOf(position);
  const part = code.part(position);
  const offset = `${part?.symbol}+0x${(position - (part?.start ?? 0)).toString(16)}`;
  return place?.file ? `${place.file}:${place.line} in ${place.function}` : offset;
}
