import type { Mode } from '../../device/timing/modes.ts';
import type { Progress } from '../../host/progress.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Log } from '../../server/adapter/log.ts';
import type { CardOptions } from '../../server/adapter/settings.ts';
import type { Artifacts } from '../../vm/artifacts.ts';
import type { MachineOptions } from '../../vm/machine-spec.ts';
import type { Bench } from '../api/bench.ts';
import type { Failure } from '../api/failure.ts';
import type { NeverHeld, Place } from '../report/types.ts';
import type { System } from './description.ts';
import type { SuiteScenario, SystemUnderTest } from './suite-scenario.ts';

/** Successive seeds spread evenly over a second. */
const GOLDEN_RATIO = 0.618034;

/** The options of a run that bear on its guests. */
export interface GuestOptions
  extends
    CardOptions,
    Pick<MachineOptions, 'memory' | 'append' | 'files'>,
    Pick<System, 'address' | 'bootSeconds' | 'instructionTime'> {
  mode?: Mode;
  qemuArgs?: readonly string[];
  smp?: number;
  hostClock?: boolean;
  prepare?: System['online'];
  debug?: unknown;
  seed: number;
  artifacts: string;
  signal?: AbortSignal;
  log?: Log;
  progress: Progress;
}

/** A point in a run in lockstep: after that many stops, the first time that the driver gets to that position. */
export interface Moment {
  stops: number;
  position?: number;
}

/** A rule that was broken or a report of the kernel's, as often as it came in one function. */
export interface Finding {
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
  findings: Finding[];
  /** The code that a failure points to, the likeliest first. */
  suspects: string[];
  moment?: Moment;
  /** How often the instruction at each position of the module ran. */
  counts?: Uint32Array;
  screenshot?: string;
  /** The instructions of the first suspect, if it has no source. */
  code?: string[];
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
  readonly system: SystemUnderTest;
  readonly artifacts: Artifacts;
  /** A debugger has changed its timing, so the run cannot be made again. */
  isDebugged?: boolean;
  /** Brings it to where a scenario begins, unless it was saved there. */
  begin(): Promise<void>;
  /** It cannot go on afterwards. */
  save(): Promise<Saved>;
  /** Makes a failure of the guest's own end, and leaves any other error as it is. */
  explain(error: unknown): unknown;
  /** Once it has ended: opens it again, so that the same run will also tell its code. Undefined if that would tell nothing new. */
  readonly located?: () => Promise<TestGuest<Saved>>;
  /** Ends it, and finishes its artifacts. */
  close(failure?: Failure): Promise<Observations>;
}

/** A kind of guest: the built-in Linux, or a user's own system. */
export interface Guests<Saved = unknown> {
  /** How often a scenario may be tried. */
  readonly tries: number;
  /** That of the scenarios which bring none. */
  readonly board: string;
  readonly whyNotReproducible?: string;
  /** The checks that the system's habits have weakened so far. */
  readonly weakened?: string[];
  /** What all the guests so far have left unsearched. */
  readonly neverHeld?: NeverHeld[];
  /** Why a scenario cannot be run on it, if it cannot. */
  refusal(scenario: SuiteScenario): string | undefined;
  /** The start that a scenario shares with others, and its name. Undefined if it has one of its own. */
  sharedStart(scenario: SuiteScenario): { name: string; start: Start } | undefined;
  open(start: Start, recordings: Recordings, saved?: Saved): Promise<TestGuest<Saved>>;
}

/** Another seed begins at another point in the driver's round of timers. */
export const waitForSeed = (bench: Bench, seed: number): Promise<void> =>
  bench.wait(((seed - 1) * GOLDEN_RATIO) % 1);
