import type { QemuProcess } from '../qemu/process.ts';
import { Disks } from './disks.ts';
import { Hpet } from './hpet.ts';
import type { Pace } from './pace.ts';
import type { Processor } from './processor.ts';
import { Smm } from './smm.ts';
import { StallWatch } from './stall-watch.ts';
import type { VirtualClock } from './virtual-clock.ts';
import type { Stepper } from './waits.ts';

/** The most that the card's time may lead an idle guest's. */
const MAX_AHEAD_US = 50_000;
const ASLEEP_STEP_US = 10_000;

/** The guest has crashed, turned itself off or hung. The message says how. */
export class GuestEnded extends Error {}

export interface Parts {
  qemu: QemuProcess;
  processor: Processor;
  clock: VirtualClock;
  pace: Pace;
  /** Raises the guest's line if the card's pin is up, and returns whether it did. */
  pollInterrupt(): boolean;
  /** The guest's time, in microseconds. Left out, the machine has just been turned on. */
  time?: number;
}

/** Is told whenever the guest stands: before a turn, at the stop that ends it, or waiting for the card's answer. */
export interface Observer {
  beforeTurn?(): void | Promise<void>;
  stop?(): void | Promise<void>;
  access?(): void;
  /** After `stop`, and the handlers of any breakpoint. */
  handled?(): void | Promise<void>;
}

/**
 * Runs a guest and its card in turns. The guest runs until an SMI or a breakpoint stops it; then the card catches
 * up with its clock. Only while the guest stands is anything sent to it.
 */
export class Lockstep implements Stepper {
  /** How often the guest has stopped. */
  stops = 0;
  /** It is suspended to RAM. */
  asleep = false;
  /** The most that a stop may move its clock, if that is less than the pace allows. */
  jumpLimit = Infinity;
  /** A monitor command to be done an instant before the next turn. */
  command?: string;
  readonly processor: Processor;
  readonly clock: VirtualClock;
  readonly hpet: Hpet;
  readonly smm: Smm;
  readonly disks: Disks;
  private readonly observers = new Set<Observer>();
  private readonly stallWatch: StallWatch;
  private accesses = 0;
  private unsettled = false;
  private waking = false;
  private running?: Promise<void>;
  private ending?: Error;
  private onSuspend?: () => void;

  private constructor(private readonly parts: Parts) {
    const { qemu, processor, clock, time } = parts;
    this.processor = processor;
    this.clock = clock;
    this.hpet = new Hpet(processor.gdb, time ?? 0);
    this.smm = new Smm(processor, time === undefined);
    this.disks = new Disks(qemu.qmp, processor.gdb);
    this.stallWatch = new StallWatch(qemu, (error) => this.end(error));
    qemu.events.on('SUSPEND', () => this.onSuspend?.());
  }

  static async begin(parts: Parts): Promise<Lockstep> {
    const lockstep = new Lockstep(parts);
    const { processor, hpet, disks, clock } = lockstep;
    await Promise.all([processor.look(), hpet.read(), disks.throttle()]);
    await processor.handle();
    clock.onAccess = () => lockstep.countAccess();
    return lockstep;
  }

  get idle(): boolean {
    return this.parts.pace.idle;
  }

  now(): number {
    return this.clock.now();
  }

  /** Returns the way to stop. */
  observe(observer: Observer): () => void {
    this.observers.add(observer);
    return () => this.observers.delete(observer);
  }

  /** Call after sending QEMU anything but through its gdb stub, such as a byte for a serial port. */
  sent(): void {
    this.unsettled = true;
    this.parts.pace.wake();
  }

  wake(): void {
    this.waking = true;
  }

  /** Takes one step: the card's next piece of work, or else the guest's next turn. */
  async advance(deadline: number): Promise<void> {
    const { clock, hpet } = this;
    const { pace } = this.parts;
    if (this.asleep && !this.waking) return void clock.ringNext((hpet.now = clock.now() + ASLEEP_STEP_US));
    if (!this.asleep && !this.signal()) {
      const before = clock.now();
      if (clock.ringNext(Math.min(hpet.now, deadline)) || (before < deadline && clock.now() >= deadline))
        return;
      const ahead = Math.min(clock.now() + pace.runAhead, hpet.now + MAX_AHEAD_US, deadline);
      if (pace.idle && clock.nextAlarm <= ahead) return void clock.ringNext(ahead);
    }
    await this.runGuest(deadline).catch((error: Error) => {
      throw this.ending ?? error;
    });
  }

  /** Runs one instruction, or out of an SMI. It counts as no stop. */
  async step(): Promise<void> {
    const { processor, hpet, smm } = this;
    hpet.limitJumps(1);
    if (!(await smm.leave(() => {}))) await processor.step();
    await Promise.all([processor.look(), hpet.read()]);
    await processor.handle();
  }

  private signal(): boolean {
    const signalled = this.parts.pollInterrupt();
    if (signalled) this.sent();
    return signalled;
  }

  private countAccess(): void {
    for (const observer of this.observers) observer.access?.();
    this.stallWatch.progress++;
    this.accesses++;
    this.checkHang();
  }

  private checkHang(): void {
    const how = this.parts.pace.hang(this.accesses);
    if (how) this.end(new GuestEnded(`it hangs: ${how}`));
  }

  private end(error: Error): void {
    this.ending ??= error;
    void this.parts.qemu.kill();
  }

  private async runGuest(deadline: number): Promise<void> {
    const { processor, hpet, smm, clock } = this;
    const { pace, qemu } = this.parts;
    const wasSmi = smm.interrupted !== undefined;
    const suspended = new Promise<boolean>((resolve) => (this.onSuspend = () => resolve(true)));
    if (this.asleep) await qemu.qmp('system_wakeup');
    else {
      for (const observer of this.observers) if (observer.beforeTurn) await observer.beforeTurn();
      // After two turns of its main loop, QEMU has taken whatever it was sent.
      for (let turns = this.unsettled ? 2 : 0; turns > 0; turns--) await processor.gdb.ping();
      if (await smm.leave(() => hpet.limitJumps(1))) await hpet.read();
      const turn = pace.next(deadline - hpet.now, clock.nextAlarm - hpet.now);
      if (smm.ready) hpet.endTurnAfter({ ...turn, jump: Math.min(turn.jump, this.jumpLimit) });
      else hpet.limitJumps(turn.length);
      this.running = processor.run(this.command);
      this.command = undefined;
    }
    this.unsettled = this.waking = false;
    this.asleep = (await this.stallWatch.during(Promise.race([this.running, suspended]))) === true;
    if (this.asleep) return pace.wake();
    smm.readAhead(wasSmi);
    const [usedDisks] = await Promise.all([this.disks.wereUsed(), processor.look(), hpet.read()]);
    this.stops++;
    for (const observer of this.observers) await observer.stop?.();
    await processor.handle();
    pace.stopped({ time: hpet.now, interrupted: smm.interrupted, accesses: this.accesses, usedDisks });
    this.accesses = 0;
    this.checkHang();
    if (this.ending) throw this.ending;
    for (const observer of this.observers) await observer.handled?.();
  }
}
