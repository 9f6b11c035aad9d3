import { listOf, oneOf, optional, time, type Fields } from '../pci/state.ts';
import type { Processors } from './processors.ts';
import { MARK_US, OBSTACLES, type Obstacle } from './room.ts';
import type { Offer } from './world.ts';

/** Decides when frames pass between the card and the far end of its cable. */
export interface Wire {
  /** How long the card must wait after sending a frame now. It has wanted to send since `ready`. */
  sendTime(length: number, now: number, ready: number): number;
  /** Returns `now` if the frame arrives, or else when to ask again. */
  arrivalTime(frame: Offer, obstacle: Obstacle | undefined, now: number): number;
}

/** How long the far end waits for the driver, in microseconds. */
const MAX_WAIT_US: Record<Obstacle, number> = {
  full: 1_000_000,
  behind: 250_000,
  marked: MARK_US,
  'last-list': 5000,
};
/** A driver can make room through memory alone, so look again after a share of the wait so far, within these. */
const MIN_RETRY_US = 20;
const MAX_RETRY_US = 50_000;
/** It takes a while to learn whether the guest runs, so asking begins this long before the wait would end. */
const LOOK_AHEAD_US = 100_000;
const EXCUSED_RETRY_US = 1000;

/** A wire of unlimited speed, on which the far end happens to be quiet while the driver has no room. */
export class UnlimitedWire implements Wire {
  static readonly SAVED: Fields = {
    obstacle: optional(oneOf(...OBSTACLES)),
    waitingSince: time,
    givenUp: listOf(oneOf(...OBSTACLES), OBSTACLES.length),
  };
  private obstacle?: Obstacle;
  private waitingSince = 0;
  /** Kept until there is room, so a driver that never makes any costs one wait of each kind in all. */
  private givenUp: Obstacle[] = [];

  constructor(private readonly processors: Processors) {}

  sendTime(): number {
    return 0;
  }

  arrivalTime(_: Offer, obstacle: Obstacle | undefined, now: number): number {
    if (obstacle !== this.obstacle) {
      this.obstacle = obstacle;
      this.waitingSince = now;
      this.processors.forget();
      if (!obstacle) this.givenUp.length = 0;
    }
    if (!obstacle || this.givenUp.includes(obstacle)) return now;
    const waited = now - this.waitingSince;
    const left = MAX_WAIT_US[obstacle] - waited;
    const retry = Math.min(MAX_RETRY_US, Math.max(MIN_RETRY_US, Math.floor(waited / 64)));
    // Giving up on these loses frames, so the wait goes on while the machine stands still.
    const costly = obstacle === 'full' || obstacle === 'behind';
    const excused = costly && left <= LOOK_AHEAD_US && !this.processors.haveRun(now);
    if (left > 0) return now + Math.min(retry, left);
    if (excused) return Math.max(now + EXCUSED_RETRY_US, this.processors.stillUntil);
    this.givenUp.push(obstacle);
    return now;
  }
}
