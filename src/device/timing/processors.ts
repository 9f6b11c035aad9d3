import { count, optional, time, type Fields } from '../pci/state.ts';

/** How often to look whether the guest has run. While it stands still, the interval doubles up to the second. */
const PROBE_US = 2000;
const IDLE_PROBE_US = 64_000;
/** How many looks must find that it has run, and how long that result is then trusted. */
const MOVES = 10;
const TRUST_US = 100_000;

/**
 * Tells a driver that is not returning lists from one that cannot, because its machine is paused or the host
 * has no core for it.
 */
export class Processors {
  static readonly SAVED: Fields = {
    probedAt: time,
    interval: count,
    time: optional(time),
    moves: count,
    trustedUntil: time,
  };
  private probedAt = Infinity;
  private interval = PROBE_US;
  private time?: number;
  private moves = 0;
  private trustedUntil = 0;

  /** `progress` changes only while the guest runs. */
  constructor(private readonly progress: () => number) {}

  /** A time before which asking again is useless, since the guest was last seen standing still. Otherwise 0. */
  get stillUntil(): number {
    return this.interval > PROBE_US ? this.probedAt + this.interval : 0;
  }

  /** The driver has made room. */
  forget(): void {
    this.probedAt = Infinity;
    this.interval = PROBE_US;
    this.time = undefined;
    this.moves = this.trustedUntil = 0;
  }

  /** Whether the guest has run for a while since this was first asked, and still does. Looking is slow. */
  haveRun(now: number): boolean {
    this.probedAt = Math.min(this.probedAt, now);
    if (now < this.trustedUntil || now < this.probedAt + this.interval) return now < this.trustedUntil;
    // That the guest has run since an old look does not show that it still does.
    const before = now < this.probedAt + TRUST_US ? this.time : undefined;
    this.time = this.progress();
    this.probedAt = now;
    const still = this.time === before;
    this.interval = still ? Math.min(2 * this.interval, IDLE_PROBE_US) : PROBE_US;
    if (before !== undefined && !still && ++this.moves >= MOVES) this.trustedUntil = now + TRUST_US;
    return now < this.trustedUntil;
  }
}
