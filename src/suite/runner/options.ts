import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Log } from '../../server/adapter/log.ts';
import type { Progress } from '../../host/progress.ts';
import type { Guest, GuestOptions } from '../../vm/guest.ts';
import type { Baseline } from '../report/baseline.ts';
import type { DriverOptions } from '../instrument/driver.ts';
import type { Report, ScenarioResult } from '../report/types.ts';
import type { Scenario } from '../api/scenario.ts';

export interface SuiteOptions
  extends
    Omit<GuestOptions, 'modules' | 'packages' | 'netdev' | 'quickBoot' | 'snapshot' | 'resume'>,
    DriverOptions {
  /** Scenarios of your own, which run after the suite's. */
  scenarios?: readonly Scenario[];
  /** Scenario ids. The default is all. */
  only?: readonly string[];
  /** Searches for races, for faults in error paths and for failing sequences, after the scenarios. */
  deep?: boolean;
  /** Chooses the moment at which scenarios begin, and the sequences of `deep`. The default is 1. */
  seed?: number;
  /** How many processors the built-in guest has. With more than one, runs are not reproducible. */
  smp?: number;
  /** An earlier report. What failed or was found in it fails no more. */
  baseline?: Baseline;
  /** How many guests run at once. A guest of your own gets one, unless this says otherwise. */
  jobs?: number;
  /** Skips the rest after the first new failure or finding. */
  bail?: boolean;
  /** Writes the driver's coverage by line to this file. */
  lcov?: string;
  onResult?: (result: ScenarioResult) => void;
  /** For a guest of your own: brings it to where it answers ARP, after a boot. */
  prepare?: (guest: Guest) => Promise<unknown>;
  /** The IPv4 address of a guest of your own, if it neither asks for one by DHCP nor sends anything. */
  address?: string;
  /** How long a guest of your own may take to answer, once any `prepare` has ended. The default is 120. */
  bootSeconds?: number;
}

/** What the command line adds. */
export interface Hooks {
  onCard?: (adapter: Adapter) => void;
  /** Gets the report so far, the result that has just come, and how many scenarios there are to run. */
  onReport?: (report: Report, result: ScenarioResult, planned: number) => void;
  log?: Log;
  /** The files that `scenarios` came from. */
  scenarioFiles?: readonly string[];
  /** Gets a guest that stands just before the first failure, and returns once it is done with. */
  debug?: (target: DebugTarget) => Promise<void>;
}

/** A stopped guest for gdb. */
export interface DebugTarget {
  socket: string;
  /** The module with its symbols, and the address of each of its sections. */
  module: string;
  sections: [name: string, address: bigint][];
  /** The kernel's build tree, if it came from one. */
  kernelTree?: string;
  /** Where it stands, in words. */
  where: string;
}

/** With the defaults filled in. */
export type RunOptions = SuiteOptions & Hooks & { seed: number; artifacts: string; progress: Progress };
