import type { Context } from './context.ts';
import { CHANNEL_NAMES, RX } from './list.ts';
import type { Timer } from './timeline.ts';

/** An Ack for this many frames shows load. Traffic in lockstep, such as a ping, never has so many. */
const LOADED_ACK = 3;
/** Load is forgotten this long after the last such Ack. */
const LOAD_MEMORY_US = 20_000;

/**
 * The fast mode's interrupt moderation. An interrupt costs the guest several round trips, so under load an EOF
 * waits until there is a batch, or the traffic pauses, or a deadline passes. To a driver the frames just came late.
 */
export class Batching {
  private loadedUntil = -1;
  private readonly released = CHANNEL_NAMES.map(() => false);
  private readonly deadlines = CHANNEL_NAMES.map(() => Infinity);
  private readonly timers: Timer[];

  constructor(private readonly context: Context) {
    this.timers = CHANNEL_NAMES.map((_, channel) => context.time.timer(() => this.release(channel)));
  }

  get loaded(): boolean {
    return this.context.time.now <= this.loadedUntil;
  }

  reset(): void {
    this.loadedUntil = -1;
    for (let channel = 0; channel <= RX; channel++) this.acked(channel, 0, 0);
  }

  /** Whether a channel's unacknowledged frames should interrupt now. */
  due(channel: number, frames: number, threshold: number): boolean {
    if (this.released[channel]) return true;
    if (this.deadlines[channel] === Infinity) return frames >= threshold;
    const { rxBatch, txBatch } = this.context.policy;
    return frames >= (channel === RX ? rxBatch : txBatch);
  }

  /** A channel now has `frames` to acknowledge. Traffic on any channel puts off the pause that all wait for. */
  posted(channel: number, frames: number): void {
    const { policy, time } = this.context;
    if (frames === 1 && this.loaded) this.deadlines[channel] = time.now + policy.batchDeadline;
    for (let waiting = 0; waiting <= RX; waiting++) {
      if (this.deadlines[waiting] === Infinity || this.released[waiting]) continue;
      this.timers[waiting].at = Math.min(
        this.deadlines[waiting],
        time.now + (waiting === RX ? policy.rxPause : policy.txPause),
      );
    }
  }

  /** There is nothing to gain from waiting longer. */
  release(channel: number): void {
    this.released[channel] = true;
  }

  acked(channel: number, count: number, left: number): void {
    const { policy, time } = this.context;
    if (count >= LOADED_ACK && policy.batches) this.loadedUntil = time.now + LOAD_MEMORY_US;
    this.released[channel] = false;
    this.deadlines[channel] = Infinity;
    this.timers[channel].cancel();
    if (left > 0) this.posted(channel, 1);
  }
}
