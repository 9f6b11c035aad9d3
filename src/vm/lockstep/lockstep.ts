import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Booted } from './boot.ts';
import type { VirtualClock } from './virtual-clock.ts';
import type { CountedMachine } from './counted-machine.ts';
import { GuestClock } from './guest-clock.ts';
import type { Processor } from './processor.ts';

/** How far a stop may move the guest's clock. Each such span costs the host, so an idle guest gets long ones. */
const BUSY_JUMP_US = 100;
const IDLE_JUMP_US = 20_000;
/** An idle guest stops next at its own next timer. The card does not wait for that if it has work this soon. */
const RUN_AHEAD_US = 5000;
const MAX_AHEAD_US = 50_000;
const ASLEEP_STEP_US = 10_000;
/** ACPI's state of suspend to RAM, and the port of PM1a_CNT, which enters it. */
const S3 = 3;
const SLEEP_PORT = 0x604;

/**
 * Runs a guest and its card in turns. The guest runs until it is idle, its timer ticks, or a breakpoint is met;
 * then the card catches up with its clock. Only while the guest stands is its interrupt line raised.
 */
export class Lockstep {
  /** How often the guest has stopped. */
  stops = 0;
  /** It has nothing to do until an interrupt comes. */
  idle = true;
  /** It is suspended to RAM. */
  asleep = false;
  /** Runs at each stop, after the breakpoints' handlers. */
  afterStop?: () => Promise<void>;
  readonly guestClock: GuestClock;
  private stopTicks: () => void;
  private longJumps = false;
  private unsettled = false;
  private waking = false;
  private running?: Promise<void>;
  private sleepCommand?: string;

  constructor(
    private readonly machine: CountedMachine,
    readonly processor: Processor,
    private readonly adapter: Adapter,
    readonly clock: VirtualClock,
    private readonly symbols: Booted['symbols'],
    guestTime: number,
  ) {
    this.guestClock = new GuestClock(processor.gdb, guestTime);
    processor.breakAt(symbols.idle, () => {});
    this.stopTicks = processor.breakAt(symbols.tick, () => {});
    if (symbols.sleep) processor.breakAt(symbols.sleep, () => this.takeOverSleep());
  }

  /** Call once before the first `advance`. */
  async begin(): Promise<void> {
    await Promise.all([this.processor.look(), this.guestClock.read()]);
  }

  /** Call after sending QEMU anything but through its gdb stub, such as a byte for a serial port. */
  sent(): void {
    this.unsettled = true;
    this.idle = false;
  }

  /** During `work`, each stop at a breakpoint takes the guest to its next tick. */
  async inTicks(work: () => Promise<unknown>): Promise<void> {
    // A long jump in the tick's own handler would make the next tick due, for ever.
    this.stopTicks();
    this.longJumps = true;
    await work();
    this.longJumps = false;
    this.stopTicks = this.processor.breakAt(this.symbols.tick, () => {});
  }

  wake(): void {
    this.waking = true;
  }

  /** Takes one step: the card's next piece of work, or else the guest's next turn, after which `onStop` is told first. */
  async advance(onStop?: () => void): Promise<void> {
    const { clock, guestClock } = this;
    if (this.asleep && !this.waking)
      return void clock.ringNext((guestClock.now = clock.now() + ASLEEP_STEP_US));
    if (!this.asleep && !this.signal()) {
      if (clock.ringNext(guestClock.now)) return;
      const ahead = Math.min(clock.now() + RUN_AHEAD_US, guestClock.now + MAX_AHEAD_US);
      if (this.idle && clock.nextAlarm <= ahead) return void clock.ringNext(ahead);
    }
    await this.runGuest(onStop);
  }

  private signal(): boolean {
    const signalled = this.adapter.server.pollInterrupt();
    if (signalled) this.sent();
    return signalled;
  }

  /**
   * If the guest made the write that suspends it, a race between QEMU's threads would decide whether its clock
   * jumps as at a stop. So the monitor makes that write, an instant earlier.
   */
  private async takeOverSleep(): Promise<void> {
    const [state, value] = await Promise.all([0, 1].map((index) => this.processor.argument(index)));
    if (Number(state & 0xffn) === S3) this.sleepCommand = `o /h ${SLEEP_PORT} ${value & 0xffffn}`;
  }

  private async runGuest(onStop?: () => void): Promise<void> {
    const { processor, guestClock, machine } = this;
    const suspended = new Promise<boolean>((resolve) => (machine.onSuspend = () => resolve(true)));
    if (this.asleep) await machine.qmp('system_wakeup');
    else {
      guestClock.limitJumps(this.idle || this.longJumps ? IDLE_JUMP_US : BUSY_JUMP_US);
      // After two turns of its main loop, QEMU has taken whatever it was sent.
      for (let turns = this.unsettled ? 2 : 0; turns > 0; turns--) await processor.gdb.ping();
      this.running = processor.run(this.sleepCommand);
      this.sleepCommand = undefined;
    }
    this.unsettled = this.waking = this.idle = false;
    this.asleep = (await Promise.race([this.running, suspended])) === true;
    if (this.asleep) return;
    await Promise.all([processor.look(), guestClock.read()]);
    this.stops++;
    this.idle = processor.at === this.symbols.idle;
    onStop?.();
    await processor.handle();
    await this.afterStop?.();
  }
}
