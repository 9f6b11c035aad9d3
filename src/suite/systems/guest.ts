import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Bench } from '../api/bench.ts';
import type { Failure } from '../api/failure.ts';
import type { Linux } from './linux.ts';
import type { Evidence, Place } from '../report/types.ts';
import type { SuiteScenario } from './suite-scenario.ts';

/** A point in a run in lockstep: after that many stops, the first time that the driver gets to that position. */
export interface Moment {
  stops: number;
  position?: number;
}

/** A rule that was broken or a report of the kernel's, as often as it came in one function. */
export interface Case {
  id: string;
  title: string;
  detail: string;
  count: number;
  /** The function that decided comes first. */
  places: Place[];
  moment?: Moment;
}

/** What is known of a guest that has ended. */
export interface Observations {
  cases: Case[];
  /** The code that a failure points to, the likeliest first. */
  suspects: string[];
  moment?: Moment;
  /** How often the instruction at each position of the module ran. */
  counts?: Uint32Array;
  evidence: Evidence;
}

/** What a scenario needs of its guest's start. */
export type Start = Pick<SuiteScenario, 'boot' | 'countsLeaks'>;

/** Where a guest's recordings go, if not into its folder. */
export interface Recordings {
  trace?: string;
  pcap?: string;
}

/** One fresh guest on one card. `Saved` is what another can be started from. */
export interface TestGuest<Saved> {
  readonly adapter: Adapter;
  readonly bench: Bench;
  readonly linux?: Linux;
  /** Holds its evidence. */
  readonly folder: string;
  /** Brings it to where a scenario begins, unless it was saved there. */
  begin(): Promise<void>;
  /** Undefined if this machine cannot be saved. */
  save(): Promise<Saved | undefined>;
  /** Ends it, and finishes the files in its folder. */
  close(failure?: Failure): Promise<Observations>;
}

/** A kind of guest: the built-in Linux, or a user's own system. */
export interface Guests<Saved = unknown> {
  /** How often a scenario may be tried. */
  readonly tries: number;
  /** Why a scenario cannot be run on it, if it cannot. */
  refusal(scenario: SuiteScenario): string | undefined;
  /** The start that a scenario shares with others, and its name. Undefined if it has one of its own. */
  sharedStart(scenario: SuiteScenario): { name: string; start: Start } | undefined;
  open(start: Start, recordings: Recordings, saved?: Saved): Promise<TestGuest<Saved>>;
}
