/** What a scenario is, and what it may touch. All of this is public, so that a user can write one. */
import type { FaultName } from '../../server/control/requests.ts';
import type { Status } from '../../server/control/status.ts';
import type { Guest } from '../../vm/guest.ts';

/** What a scenario needs of its guest. It is skipped on a system that cannot give it. */
export interface Boot {
  /** The scenario is skipped if the run has chosen a board, or the module does not take this one. */
  board?: string;
  /** Of the module. The scenario is skipped if it does not take them. */
  parameters?: string;
  /** More of the kernel's command line. */
  append?: string;
  /** The interface is left down. */
  down?: boolean;
}

/** A TCP port of the far end's. It takes one connection at a time, which only the guest can close. */
export interface TcpPort {
  /** Where the guest finds it. */
  readonly address: string;
  readonly port: number;
  /** All that the guest has sent to it. Past 64 MiB, the scenario fails. */
  readonly received: Buffer;
  /** The guest gets these bytes as soon as it has connected. */
  send(bytes: string | Uint8Array): void;
}

/** The card, and the far end of its cable. Times are in seconds of the guest's. */
export interface ScenarioBench {
  /** Link, LEDs, counters, drops, faults and findings. */
  status(): Status;
  /** Any request that `thunderlan ctl` takes. */
  control(...words: string[]): Status;
  /** Plugs the cable in or pulls it out. */
  link(state: 'up' | 'down'): void;
  fault(name: FaultName, amount?: number): void;
  /** Puts a frame of your own, without its CRC, into the card at once. */
  send(frame: Uint8Array): void;
  /** The frames that the card sends while `work` runs. */
  sentDuring(work: () => Promise<unknown>): Promise<Buffer[]>;
  /** Whether a ping in a frame of this size is answered. */
  answers(size: number): Promise<boolean>;
  /** Pings with each size in turn, and fails unless all are answered. */
  echo(sizes: number[]): Promise<void>;
  /** Pings that arrive together, before the driver can run. Each gets its `reply` when that comes. */
  burst(sizes: number[]): { readonly delivered: boolean; readonly reply?: Buffer }[];
  /** Waits until the guest answers, and fails unless traffic then goes round both rings with no loss. */
  flows(): Promise<void>;
  /** Opens a TCP port at the far end. */
  listen(port: number): Promise<TcpPort>;
  /** Waits for the driver's next look at its PHY, for up to five seconds. */
  nextPoll(): Promise<void>;
  wait(seconds: number): Promise<void>;
  /** Fails unless the condition comes to hold in time. A baseline knows a failure by its `expected`. */
  expect(expected: string, condition: () => unknown, seconds: number, came?: () => string): Promise<void>;
  check(holds: unknown, expected: string, came: string): void;
  /** Ends a scenario that does not apply. */
  skip(reason: string): never;
}

export type Step = 'down' | 'up' | 'unload' | 'load';

/** Any guest. What its system does not offer skips the scenario. Time-outs are in the guest's time. */
export type ScenarioGuest = ScenarioShell &
  Pick<Guest, 'sendText' | 'sendKeys' | 'waitForScreen' | 'type' | 'waitForConsole'>;

/** The built-in guest's shell. Its interface is `eth0`, at 10.0.2.15, and the far end is 10.0.2.14. */
export interface ScenarioShell {
  /** Returns a command's output, trimmed, and fails if the command does. */
  run(command: string): Promise<string>;
  /** Runs a command that may fail. */
  attempt(command: string): Promise<{ status: number; output: string }>;
  up(): Promise<void>;
  down(): Promise<void>;
  unload(): Promise<void>;
  load(): Promise<void>;
}

/**
 * It gets a fresh guest that answers pings. Afterwards faults are cleared and traffic must flow, unless it has left
 * the interface down. `wire` runs on any system, and `shell` only on the built-in Linux.
 */
export type Scenario = {
  /** Letters, digits, `-` and `_`. */
  id: string;
  /** What is done, as a sentence with no full stop. */
  does: string;
  boot?: Boot;
} & (
  | { wire(bench: ScenarioBench, guest: ScenarioGuest): Promise<unknown> }
  | { shell(bench: ScenarioBench, linux: ScenarioShell): Promise<unknown> }
);
