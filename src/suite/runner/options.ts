/**
 * The one list of the suite's options. The type that `testDriver` takes, its checks, the flags of `thunderlan test`
 * and the `rerun` of a failure all follow from it.
 */
import { isIPv4 } from 'node:net';
import type { Mode } from '../../device/timing/modes.ts';
import type { Progress } from '../../host/progress.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Log } from '../../server/adapter/log.ts';
import type { CardOptions } from '../../server/adapter/settings.ts';
import { GUEST_OPTIONS } from '../../vm/guest-options.ts';
import type { Scenario } from '../api/scenario.ts';
import type { Baseline } from '../report/baseline.ts';
import type { ScenarioResult } from '../report/types.ts';
import { INSTRUCTION_TIME, type System } from '../systems/description.ts';
import { FLAG, PATH, TEXT, TEXTS, callback, ofKind, wholeNumber, type Row } from './option-kinds.ts';

const isText = (value: unknown): value is string => typeof value === 'string';
const isShard = (text: string): boolean =>
  /^[1-9]\d{0,3}\/[1-9]\d{0,3}$/.test(text) && parseInt(text) <= Number(text.split('/')[1]);

// prettier-ignore
const TABLE = {
  /** The path of a built module. The default is the kernel's own `tlan`. */
  module: { ...PATH, help: 'A built Linux module to test', usual: "the kernel's tlan", guest: 'built-in', file: 'read' },
  source: { ...PATH, help: "A folder with a Linux module's source, to build and test", guest: 'built-in' },
  /** As for `withGuest`. `false` tests the system that `disk` or `qemuArgs` give. */
  kernel: { ...ofKind<string | false>(...GUEST_OPTIONS.kernel), file: 'read' },
  append: { ...TEXT, help: "More of the kernel's command line", guest: 'built-in' },
  smp: { ...wholeNumber(1, 8), help: 'How many processors the guest has; with several, runs are not reproducible', usual: '1', guest: 'built-in' },
  /** More files for the built-in guest, by their path there. */
  files: { ...ofKind<Record<string, string | Uint8Array>>(...GUEST_OPTIONS.files), flag: false, guest: 'built-in' },

  /** A system of your own, or the path of a module that exports one. */
  system: { ...ofKind<string | System>('a system, or its path', (value) => typeof value === 'string' || typeof value === 'object'), help: 'A JavaScript file that describes a system of your own', file: 'read' },
  resume: { ...PATH, help: 'Test a machine that was saved, on its own board', file: 'read' },
  symbols: { ...PATH, help: "An ELF kernel, or a map such as System.map, that names your own system's functions", guest: 'own', file: 'read' },
  /** In nanoseconds. */
  instructionTime: { ...ofKind<number>(...INSTRUCTION_TIME), parse: Number, flag: 'instruction-time', help: 'The nanoseconds that each instruction of your own system takes', usual: '32', guest: 'own' },
  hostClock: { ...FLAG, flag: 'host-clock', help: "Run your own system by the host's clock, and not in virtual time", guest: 'own' },
  /** A disk image to boot. It is never written to. */
  disk: { ...PATH, flag: false, guest: 'own' },
  memory: { ...TEXT, flag: false },
  qemuArgs: { ...(TEXTS as Row<string[]>), flag: false },
  /** Brings a system of your own to where it answers ARP, after a boot. */
  prepare: { ...callback<NonNullable<System['online']>>(), guest: 'own' },
  address: { ...ofKind<string>('an IPv4 address, such as 192.168.0.2', (value) => isText(value) && isIPv4(value)), help: 'The IPv4 address of a guest that neither uses DHCP nor sends anything', guest: 'own' },
  /** How long a system of your own may take to answer, once any `prepare` has ended. The default is 120. */
  bootSeconds: { ...wholeNumber(1, 86_400), flag: 'boot-timeout', help: 'How many seconds such a guest may take to answer', usual: '120', guest: 'own' },
  bus: { ...TEXT, flag: false, guest: 'own' },
  addr: { ...TEXT, flag: false, guest: 'own' },

  qemu: TEXT,
  board: TEXT,
  mac: TEXT,
  mode: { ...ofKind<Mode>('fast or faithful', isText), usual: 'faithful' },
  hash: { ...(TEXT as Row<CardOptions['hash']>), usual: 'chip' },
  partner: TEXT,
  rules: TEXT,
  eeprom: { ...PATH, file: 'written' },
  rom: { ...PATH, file: 'read' },
  control: { ...PATH, file: 'written', rerun: false },

  /** Scenario ids. The default is all. */
  only: { ...TEXTS, parse: (text: string) => text.split(/[\s,]+/).filter(Boolean), help: 'Only these scenarios, by id, with commas between', rerun: false },
  scenario: { ...PATH, help: 'A JavaScript file that exports scenarios of your own', file: 'read' },
  /** Scenarios of your own, which run after the suite's. */
  scenarios: { ...ofKind<readonly Scenario[]>('a list of scenarios', Array.isArray), flag: false },
  deep: { ...FLAG, help: 'Then search for races, bad error paths and failing sequences', rerun: false },
  seed: { ...wholeNumber(0, 2 ** 32 - 1), help: "Chooses when scenarios begin, and the search's sequences", usual: '1' },
  shard: { ...ofKind<string>('a part and the number of parts, such as 1/3', (value) => isText(value) && isShard(value)), help: 'Run only this part of the scenarios, such as 1/3', rerun: false },
  /** An earlier report or its path, or those of all shards. What failed or was found there fails no more. */
  baseline: { ...ofKind<Baseline | string | readonly (Baseline | string)[]>('a report, or its path', (value) => isText(value) || typeof value === 'object'), help: 'An earlier report; only what is new fails. Repeat it for each shard', file: 'read' },
  bail: { ...FLAG, help: 'Skip the rest after the first new failure or finding', rerun: false },
  jobs: { ...wholeNumber(1, 64), help: 'How many guests run at once', rerun: false },

  report: { ...PATH, help: 'Write the report to this file as JSON', file: 'written', rerun: false },
  junit: { ...PATH, help: 'Write the results to this file as JUnit XML', file: 'written', rerun: false },
  lcov: { ...PATH, help: "Write the driver's coverage by line to this file", guest: 'built-in', file: 'written', rerun: false },
  trace: { ...PATH, file: 'written', rerun: false },
  pcap: { ...PATH, file: 'written', rerun: false },
  artifacts: { ...PATH, help: 'Where failures leave their trace, capture and console', usual: 'test-results', rerun: false },
  onResult: { ...callback<(result: ScenarioResult) => void>(), rerun: false },
  /** Ends the run when aborted. Pass the test runner's, so that a time-out cleans up too. */
  signal: { ...ofKind<AbortSignal>(...GUEST_OPTIONS.signal), flag: false, rerun: false },
} satisfies Record<string, Row>;

export type SuiteOptions = {
  [Name in keyof typeof TABLE]?: (typeof TABLE)[Name]['value'];
};

/** The rows, each with its name. */
export const OPTIONS = Object.entries<Row>(TABLE).map(([name, row]) => ({
  ...row,
  name: name as keyof SuiteOptions,
  flag: row.flag ?? name,
}));

export const isOwnSystem = ({ kernel, disk, system, resume }: SuiteOptions): boolean =>
  kernel === false || (kernel === undefined && (disk ?? system ?? resume) !== undefined);

/** What the command line adds. */
export interface Hooks {
  /** Errors name an option by its flag. */
  byFlag?: boolean;
  onCard?: (adapter: Adapter) => void;
  onStart?: (scenarios: number) => void;
  /** Gets each result as it comes, with how many have come and how many there are to be. */
  onProgress?: (result: ScenarioResult, done: number, planned: number) => void;
  log?: Log;
  /** Gets a guest that stands just before the first failure, and returns once it is done with. */
  debug?: (target: DebugTarget) => Promise<void>;
  /** The time at which `debug` gets it instead, in seconds as the trace shows them. */
  at?: number;
}

/** A stopped guest for gdb. */
export interface DebugTarget {
  socket: string;
  bits: 16 | 32 | 64;
  /** An ELF file with the symbols of the system, if there is one. */
  program?: string;
  /** Linux's module with its symbols, and the address of each of its sections. */
  module?: { path: string; sections: [name: string, address: bigint][] };
  /** Where it stands, in words. */
  where: string;
}

/** With the defaults filled in. */
export type RunOptions = SuiteOptions & Hooks & { seed: number; artifacts: string; progress: Progress };
