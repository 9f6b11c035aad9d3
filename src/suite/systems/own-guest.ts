import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '../../host/errors.ts';
import { printable } from '../../observe/capture/packet.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Artifacts } from '../../vm/artifacts.ts';
import type { BlockLog } from '../../vm/lockstep/block-log.ts';
import { GuestEnded } from '../../vm/lockstep/lockstep.ts';
import type { Snapshot, TimedMachine } from '../../vm/lockstep/timed-machine.ts';
import { Bench, mixedSizes } from '../api/bench.ts';
import { Failure, KEEP_RUNNING, Skip } from '../api/failure.ts';
import { FarEnd, GUEST_IP, unknownPeer, type Peer } from '../api/far-end.ts';
import { describeLimits, type Limits } from '../api/limits.ts';
import type { Step } from '../api/scenario.ts';
import { AccessCode } from '../instrument/access-code.ts';
import type { Symbols } from '../instrument/symbols.ts';
import type { System } from './description.ts';
import { waitForSeed, type GuestOptions, type Observations, type Start, type TestGuest } from './guest.ts';
import { findLongestAnswered } from './learn-limits.ts';
import { OwnFindings } from './own-findings.ts';
import type { SystemUnderTest } from './suite-scenario.ts';
import { Terminal } from './terminal.ts';

const DEFAULT_BOOT_SECONDS = 120;
const ARP_SECONDS = 0.5;
const PROGRESS_MS = 10_000;
/** A guest that hangs QEMU's monitor must not hang the run. */
const SCREENSHOT_MS = 5000;
const TIMED_PINGS = 20;

/** A guest that is online, and what the suite knows of it. With no snapshot, each scenario boots it anew. */
export interface Saved {
  snapshot?: Snapshot;
  peer: Peer;
  commands: number;
}

/** What a guest that has ended leaves for the same run again. */
export interface Earlier {
  turns: ReadonlySet<number>;
  saved?: Saved;
}

/** What all guests of one system share. */
interface Family {
  options: GuestOptions;
  system: System;
  symbols?: Symbols;
  weaken(...effects: string[]): void;
  learn(start: Start, saved: Saved): Promise<Limits>;
}

interface Origin {
  start: Start;
  saved?: Saved;
  /** It goes on from the user's own save, and so needs no boot. */
  resumed: boolean;
  artifacts: Artifacts;
  /** The address of its serial console. */
  port: number;
  /** Where it would be saved. */
  file: string;
  log: BlockLog;
  earlier?: Earlier;
  reopen(earlier: Earlier): Promise<OwnGuest>;
}

/** Undefined if it fails or takes too long. */
const briefly = <Value>(work: Promise<Value>): Promise<Value | undefined> =>
  Promise.race([work.catch(() => undefined), sleep(SCREENSHOT_MS, undefined, { ref: false })]);

/** One guest of a user's own system. */
export class OwnGuest implements TestGuest<Saved> {
  readonly adapter: Adapter;
  readonly bench: Bench;
  readonly system: SystemUnderTest;
  readonly artifacts: Artifacts;
  private readonly terminal: Terminal;
  private readonly findings: OwnFindings;
  private savedAs?: Saved;

  constructor(
    private readonly family: Family,
    readonly timed: TimedMachine,
    private readonly origin: Origin,
  ) {
    const { adapter, waits } = timed;
    const { saved, port } = origin;
    const address = family.options.address ?? family.system.address;
    const peer = structuredClone(saved?.peer) ?? unknownPeer(address ?? GUEST_IP, family.system.limits);
    this.adapter = adapter;
    this.artifacts = origin.artifacts;
    this.bench = new Bench(adapter, new FarEnd(adapter, waits, peer, address === undefined), waits);
    this.terminal = new Terminal(timed, port, saved?.snapshot && saved.commands);
    const code =
      timed.lockstep &&
      new AccessCode(adapter.card, timed.lockstep, origin.log, family.symbols, origin.earlier?.turns);
    this.findings = new OwnFindings(adapter, code, () => this.system.intervention?.how);
    this.bench.endAtStorm();
    const step = (name: Step, isUp: boolean) => async (): Promise<void> => {
      this.system.isUp = isUp;
      await this.perform(name, family.system[name]);
    };
    this.system = {
      ...this.terminal.guest,
      code,
      isUp: true,
      up: step('up', true),
      down: step('down', false),
      unload: step('unload', false),
      load: step('load', false),
      floodInterval: (size) => this.floodInterval(size),
    };
  }

  get located(): (() => Promise<OwnGuest>) | undefined {
    const { origin, system, family } = this;
    const turns = system.code?.turns;
    if (!turns?.size || origin.earlier || family.options.control !== undefined) return undefined;
    return () => origin.reopen({ turns, saved: this.savedAs });
  }

  async begin(): Promise<void> {
    const { bench, origin, family } = this;
    if (!origin.saved?.snapshot) {
      const start = performance.now();
      const timer = setInterval(() => void this.tellProgress(start), PROGRESS_MS);
      await this.boot().finally(() => clearInterval(timer));
    }
    if (!origin.saved) return this.meetStack();
    await waitForSeed(bench, family.options.seed);
    if (!this.timed.lockstep) await bench.waitForTraffic();
    if (origin.start.boot?.down) await this.system.down();
  }

  async save(): Promise<Saved> {
    const { family, origin, timed } = this;
    if (origin.earlier?.saved) return origin.earlier.saved;
    const peer = this.bench.far.guest;
    const snapshot = await timed
      .save(origin.file)
      .catch(
        ({ message }: Error) =>
          void family.options.progress(`Each scenario will boot the guest anew: ${message}`),
      );
    const saved = { snapshot, peer, commands: this.terminal.commands };
    Object.assign(peer.limits, { ...(await family.learn(origin.start, saved)), ...family.system.limits });
    return (this.savedAs = saved);
  }

  explain(error: unknown): unknown {
    if (!(error instanceof GuestEnded)) return error;
    return new Failure(
      KEEP_RUNNING,
      printable(/Kernel panic.*/.exec(this.terminal.console)?.[0] ?? error.message),
    );
  }

  async close(failure?: Failure): Promise<Observations> {
    const { terminal, artifacts } = this;
    const path = join(artifacts.folder, 'screen.png');
    const wanted = failure ?? this.family.options.signal?.aborted;
    const screenshot = wanted && (await briefly(terminal.guest.screenshot(path).then(() => path)));
    const screen = failure && (await briefly(terminal.screenText()));
    const text = `${terminal.console}\n${screen ?? ''}`;
    await this.timed.close();
    artifacts.keep();
    return { ...this.findings.collect(text, failure), ...(screenshot && { screenshot }) };
  }

  /** A mistake in the system's own code is no fault of the driver's. */
  private async perform(name: string, action: System['online']): Promise<void> {
    if (!action) throw new Skip(`it needs a --system with the step ${name}`);
    try {
      await action(this.terminal.guest);
    } catch (cause) {
      // This throws again if the guest, or the run, has been ended.
      await this.bench.wait(0);
      if (cause instanceof Failure || cause instanceof Skip) throw cause;
      throw new UsageError(
        `the system's ${name} threw an error: ${(cause as Error).message}; mend that function`,
        { cause },
      );
    }
  }

  private async boot(): Promise<void> {
    const { bench, origin } = this;
    const { options, system } = this.family;
    const seconds = options.bootSeconds ?? system.bootSeconds ?? DEFAULT_BOOT_SECONDS;
    if (options.prepare) await this.perform('prepare', options.prepare);
    else if (system.online && !origin.resumed) await this.perform('online', system.online);
    for (let asked = 0; !(await bench.clock.until(() => bench.far.arpReply, ARP_SECONDS)); asked++) {
      if (asked * ARP_SECONDS >= seconds)
        throw new Failure('the guest to answer ARP', this.whySilent(seconds));
      // Some stacks take only SNAP frames.
      if (bench.receiving) bench.far.ask(asked % 2 === 1);
    }
  }

  /** Learns what plain pings show of the stack. */
  private async meetStack(): Promise<void> {
    const { bench, family } = this;
    const { guest } = bench.far;
    await bench.waitForTraffic();
    if (guest.limits.longestFrame === undefined) guest.cutTo = await findLongestAnswered(bench);
    if (guest.cutTo)
      family.weaken(`longer pings are cut to ${guest.cutTo} bytes, and frame-sizes fails for that`);
    // Microsoft's stack for DOS answers in the request's own buffer, and hands over all of it.
    bench.far.ask();
    for (const size of [...mixedSizes(3), 42, 61]) await bench.answers(size);
    guest.isNew = false;
    if (!guest.hasTrailers || guest.limits.trailers !== undefined) return;
    guest.limits.trailers = true;
    family.weaken(...describeLimits({ trailers: true }, 'learnt'));
  }

  /** Nothing tells this system's speed from its driver's, so it gets twice the time that it takes for one ping. */
  private async floodInterval(size: number): Promise<number> {
    const { bench, family } = this;
    const { repliesPerSecond } = bench.far.guest.limits;
    if (repliesPerSecond) return 1 / repliesPerSecond;
    family.weaken(
      'floods come at half the rate at which the guest answers single pings (repliesPerSecond, learnt)',
    );
    const start = bench.clock.seconds;
    await bench.echo(Array<number>(TIMED_PINGS).fill(size));
    return (2 * (bench.clock.seconds - start)) / TIMED_PINGS;
  }

  private async tellProgress(start: number): Promise<void> {
    const { probe } = this.adapter;
    const card = probe.started
      ? 'its driver has started the card'
      : (probe.hint ?? 'no driver has touched the card');
    const seconds = Math.round((performance.now() - start) / 1000);
    const screen = await this.terminal.screenText().catch(() => undefined);
    if (screen === undefined) return;
    const line = (screen || this.terminal.console).trim().split('\n').at(-1)?.trim();
    this.family.options.progress(
      printable(
        `Waiting for the guest, ${seconds} s: ${card}${line ? `. Its last line: ${line.slice(0, 100)}` : ''}`,
      ),
    );
  }

  private whySilent(seconds: number): string {
    const { probe } = this.adapter;
    const { ip } = this.bench.far.guest;
    const late = `it did not within ${seconds} s`;
    if (probe.started)
      return `${late}, at ${ip}, though its driver started the card; let it take an address by DHCP, or name its own with --address`;
    const cause = probe.hint ?? 'no driver has touched the card';
    return `${late}: ${cause}; see that the system boots by itself, has a driver for this --board and brings it up, or allow it more with --boot-timeout`;
  }
}
