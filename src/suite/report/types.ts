/** A place in the driver. With no symbols, `function` is its address. The file and line need debug information, and addr2line. */
export interface Place {
  function: string;
  /** The function of the module's symbols that holds its code, if that is another. */
  inlinedIn?: string;
  file?: string;
  line?: number;
  /** With no source: the instructions that lead up to the access. */
  code?: string[];
  /** With no symbol: of those instructions, so that a baseline knows them at another address. */
  digest?: string;
}

/** The paths of what a guest left. */
export interface Artifacts {
  trace: string;
  capture: string;
  console: string;
  /** Of a system of your own, at a failure. */
  screenshot?: string;
}

export interface ScenarioResult extends Partial<Artifacts> {
  id: string;
  /** It is `flaky` if it failed at one try and not at another. The try that failed is then described. */
  result: 'pass' | 'fail' | 'flaky' | 'skip';
  /** What was done. */
  does: string;
  /** Of a failure. Several are joined by `; and `. */
  expected?: string;
  came?: string;
  /** Of a failure: what came, without its numbers, and the reason and function of any crash. A baseline knows it by these. */
  cause?: string[];
  /** Of a failure: at most five of the driver's functions, the likeliest first. */
  functions?: string[];
  /** Of a failure in a driver with no source: the instructions at the first of those. */
  code?: string[];
  /** Of a failure: a command that shows it again. */
  rerun?: string;
  /** An earlier result of the search that failed in the same way. */
  sameAs?: string;
  /** Why it was skipped. */
  reason?: string;
  /** The baseline has this failure too. */
  known?: boolean;
  seconds: number;
}

/** A rule that the driver broke, or a report of the kernel's. There is one for each id in each function. */
export interface DriverFinding extends Partial<Artifacts> {
  id: string;
  title: string;
  /** Of the first case. */
  detail: string;
  count: number;
  /** The driver's functions, the likeliest first. */
  functions: string[];
  places: Place[];
  scenarios: string[];
  /** A command that shows the first case again. */
  rerun?: string;
  known?: boolean;
}

/** What was tested, and with what. */
export interface Setup {
  /** Left out for a system of your own. */
  kernel?: string;
  driver?: string;
  board: string;
  mode: string;
  seed: number;
  qemu: string;
  thunderlan: string;
  /** The same command gives the same report, on any host. */
  reproducible: boolean;
  whyNotReproducible?: string;
  /** The checks that were made weaker for the habits of the system's network stack. */
  weakened?: string[];
}

/** A digest of each of the driver's functions, by which a later run knows what has changed. */
export interface Digests {
  code: Record<string, string>;
  /** Only if it was built from source. */
  source?: Record<string, string>;
}

/** A failure or finding that the baseline has, and this run has not. */
export interface Gone {
  id: string;
  /** Of a finding. */
  function?: string;
  status: 'fixed' | 'no longer run';
}

/** A function that touches the card, or may, and in which the driver was never held. */
export interface NeverHeld {
  function: string;
  /** Left out if it could have been held, so that the search has missed it. */
  reason?: string;
}

export interface Report {
  /** Of this format. Reports without one are version 1. */
  version: number;
  /** Nothing failed and nothing was found, beyond the baseline, and no recording was cut short. */
  passed: boolean;
  /** No scenario was left out by `only`, `shard`, `bail` or an abort. */
  whole: boolean;
  setup: Setup;
  scenarios: ScenarioResult[];
  findings: DriverFinding[];
  /** Only with a baseline. */
  gone?: Gone[];
  /** For a Linux module. Functions that the compiler has inlined count with their callers. */
  neverRan?: string[];
  /** For a Linux module, after a search for races. */
  neverHeld?: NeverHeld[];
  digests?: Digests;
  /** Each with its reason. */
  stoppedRecordings: string[];
  seconds: number;
}
