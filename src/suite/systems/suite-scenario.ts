import type { Bench } from '../api/bench.ts';
import type { Topic } from '../api/failure.ts';
import type { Linux } from './linux.ts';
import type { Boot } from '../api/scenario.ts';

/** A scenario as the suite has it. Its own may touch more than a user's. */
export type SuiteScenario = {
  id: string;
  does: string;
  /** With `unloaded`, the scenario loads the module itself. */
  boot?: Boot & { unloaded?: boolean };
  /** Where to look for the code at fault, if a failure does not say. */
  about?: Topic[];
  /** The guest stops at each of the driver's calls that takes or gives back anything, which slows it. */
  countsLeaks?: boolean;
  /** The same with only some of its steps, for a failure to be cut down to those that it needs. */
  parts?: { steps: string[]; only(steps: string[]): SuiteScenario };
} & (
  | { wire(bench: Bench, linux?: Linux): Promise<unknown> }
  | { shell(bench: Bench, linux: Linux): Promise<unknown> }
);
