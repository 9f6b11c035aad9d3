import type { Turn } from '../hpet.ts';
import type { Pace, Stop } from '../pace.ts';
import type { Processor } from '../processor.ts';

/** Each span between jumps costs the host, so an idle guest gets long ones. */
const BUSY = { length: 20_000, jump: 100 };
const IDLE = { length: 1_000_000, jump: 20_000 };
const SHORTEST_US = 100;
/** The jump of a guest that stands at a hold with nothing to take. */
const STILL_US = 1000;
/** Twice what Linux's driver needs to read its whole EEPROM, with no tick between. */
const MAX_ACCESSES = 150_000;
const MAX_UNTICKED_US = 1_000_000;

/**
 * For a kernel whose symbols are known. It also stops as it goes idle and at each tick of its timer, so the card's
 * clock is right whenever the driver's timers run, and few turns need the SMI.
 */
export class LinuxPace implements Pace {
  readonly runAhead = 5000;
  idle = true;
  private stopTicks: () => void;
  private longJumps = false;
  /** It is held, and no interrupt is due, so the next turn will run no instruction. */
  private still = false;
  private time = 0;
  private jump = 0;
  private untickedAccesses = 0;
  private untickedSince?: number;
  private unticked = 0;

  constructor(
    private readonly processor: Processor,
    private readonly symbols: { idle: number; tick: number },
  ) {
    processor.breakAt(symbols.idle, () => {});
    this.stopTicks = processor.breakAt(symbols.tick, () => {});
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

  next(deadline: number, alarm: number): Turn {
    const longest = this.idle ? Math.min(IDLE.length, alarm) : BUSY.length;
    const length = Math.ceil(Math.max(SHORTEST_US, Math.min(longest, deadline)));
    const { isHolding } = this.processor;
    const busy =
      this.still && isHolding ? Math.ceil(Math.max(BUSY.jump, Math.min(STILL_US, alarm))) : BUSY.jump;
    const jump = (this.jump = this.idle || this.longJumps ? IDLE.jump : busy);
    // The jumps are counted back from the turn's end. A held guest stops at once, and must get a whole one.
    return { length, skip: isHolding ? jump - (length % jump) : 1, jump };
  }

  wake(): void {
    this.idle = this.still = false;
  }

  stopped({ time, interrupted, accesses }: Stop): void {
    this.idle = this.processor.at === this.symbols.idle;
    // A jump that falls short has met a timer of the guest's.
    this.still = this.processor.isAtHold && time - this.time === this.jump;
    this.time = time;
    const ticks = !interrupted || this.longJumps;
    this.untickedAccesses = interrupted ? this.untickedAccesses + accesses : 0;
    this.untickedSince = ticks ? undefined : (this.untickedSince ?? time);
    this.unticked = time - (this.untickedSince ?? time);
  }

  hang(accesses: number): string | undefined {
    if (this.untickedAccesses + accesses >= MAX_ACCESSES)
      return `the driver made ${MAX_ACCESSES} accesses while the kernel's clock never ticked`;
    return this.unticked > MAX_UNTICKED_US ? 'it spins with interrupts off' : undefined;
  }
}
