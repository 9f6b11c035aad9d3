import type { Bench } from '../api/bench.ts';
import type { Topic } from '../api/failure.ts';
import type { Boot, ScenarioGuest, Step } from '../api/scenario.ts';
import type { AccessCode } from '../instrument/access-code.ts';
import type { Linux } from './linux.ts';

/** Any system, as the suite's own scenarios use it. */
export interface SystemUnderTest extends ScenarioGuest {
  /** Whether the interface should be up by now. */
  isUp: boolean;
  /** Set if it is the built-in guest, of which more can be checked. */
  readonly linux?: Linux;
  /** Set for a system of the user's own that runs in lockstep. */
  readonly code?: AccessCode;
  /** What the search last did to the driver, and where. It is told with whatever goes wrong. */
  intervention?: { how: string; position: number };
  /** The seconds between the frames of a flood that the system itself can keep up with. */
  floodInterval(size: number): Promise<number>;
}

/** A scenario as the suite has it. Its own may touch more than a user's. */
export type SuiteScenario = {
  id: string;
  does: string;
  boot?: Boot & {
    /** The scenario loads the module itself. */
    unloaded?: boolean;
    /** The interface has just come up, and has no link yet. */
    early?: boolean;
    /** Several scenarios begin so, which makes it worth a save. */
    shared?: boolean;
  };
  /** Those that it needs of a system of the user's own. */
  steps?: Step[];
  /** Where to look for the code at fault, if a failure does not say. */
  about?: Topic[];
  /** The guest stops at each of the driver's calls that takes or gives back anything, which slows it. */
  countsLeaks?: boolean;
  /** The same with only some of its steps, for a failure to be cut down to those that it needs. */
  parts?: { steps: string[]; only(steps: string[]): SuiteScenario; likeliest?(): string | undefined };
} & (
  | { wire(bench: Bench, system: SystemUnderTest): Promise<unknown> }
  | { shell(bench: Bench, linux: Linux): Promise<unknown> }
);
