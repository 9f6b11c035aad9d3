import type { Turn } from './hpet.ts';
import type { Interrupted } from './smm.ts';

/** What is known of a guest at a stop. */
export interface Stop {
  /** In microseconds. */
  time: number;
  /** Left out if a breakpoint stopped it. */
  interrupted?: Interrupted;
  /** How often it has reached the card in this turn. */
  accesses: number;
  usedDisks: boolean;
}

/** Chooses the length of a guest's turns. The card's clock is right only at stops, and each stop costs the host. */
export interface Pace {
  /** It has nothing to do until an interrupt comes, as far as can be known. */
  readonly idle: boolean;
  /** How far ahead the card may do its work while the guest is idle, to spare it a turn. */
  readonly runAhead: number;
  /** The arguments are how soon a wait ends, and how soon the card has work. */
  next(deadline: number, alarm: number): Turn;
  /** Something has been sent to it. */
  wake(): void;
  stopped(stop: Stop): void;
  /** Says why the guest counts as hung, if it does. */
  hang(accesses: number): string | undefined;
}

/** In instructions: the turn that follows any sign of life, and the longest for code in real mode. */
const SHORTEST = 2048;
const REAL_MODE = 16_384;
/**
 * Now and then QEMU skips a halted guest's idle time before it has counted the last instructions, and so lands late by
 * these. Each turn has this much slack after its first timer and after its SMI, so that the guest cannot tell.
 */
const SLACK = 2048;
/** How many instructions of silence show that code in real mode is only waiting. */
const WAITING = 65_536;
const LONGEST_US = 5000;
/** QEMU resets an IDE disk by the host's clock. A stop must come within the 2 ms that ATA allows for that. */
const LONGEST_BOOTING_US = 1900;
/** More than the period of any timer that a PC starts with. */
const SKIP_US = 60_000;
/** A second of a real bus. */
const MAX_ACCESSES = 1_000_000;

/** For any guest: short turns while it uses the card or a disk, and longer ones as it stays quiet. */
export class AdaptivePace implements Pace {
  readonly runAhead = 0;
  idle = false;
  private length = 0;
  private quiet = 0;
  private unbrokenAccesses = 0;
  private realMode = false;

  constructor(
    private readonly nanosecondsPerInstruction: number,
    private readonly booting: boolean,
  ) {}

  next(deadline: number, alarm: number): Turn {
    const time = (instructions: number): number =>
      Math.ceil((instructions * this.nanosecondsPerInstruction) / 1000);
    const longest = Math.min(
      this.booting ? LONGEST_BOOTING_US : LONGEST_US,
      this.realMode ? time(REAL_MODE) : Infinity,
    );
    const due = Math.ceil(Math.min(deadline, alarm));
    const slack = time(SLACK);
    const length = Math.min(longest, Math.max(time(SHORTEST), Math.min(this.quiet, due - slack)));
    this.length = length;
    // DOS waits by spinning, which is slow to emulate. So it sits out the time until its next timer.
    const waits = this.realMode && this.quiet >= time(WAITING);
    const skip = waits ? Math.max(slack, Math.min(SKIP_US, due - length)) : slack;
    return { length, skip, jump: Infinity, early: slack };
  }

  wake(): void {
    this.idle = false;
    this.quiet = 0;
  }

  stopped({ interrupted, accesses, usedDisks }: Stop): void {
    this.unbrokenAccesses = accesses > 0 ? this.unbrokenAccesses + accesses : 0;
    if (accesses > 0 || usedDisks) return this.wake();
    if (!interrupted) return;
    this.realMode = interrupted.realMode;
    this.quiet += this.length;
    this.idle = true;
  }

  hang(accesses: number): string | undefined {
    if (this.unbrokenAccesses + accesses < MAX_ACCESSES) return undefined;
    return `the driver made ${MAX_ACCESSES} accesses with no pause`;
  }
}
