import { time, upTo, type Fields } from '../pci/state.ts';

/** Nothing is held back for longer, whatever the traffic. */
const DEADLINE_US = 10_000;
const MAX_SKIPS = 255;

/**
 * A delay that lets more traffic join a batch. With request and response none can, since the answer needs what is
 * held back. So when delaying gains nothing, batching backs off exponentially.
 */
export class BatchDelay {
  static readonly SAVED: Fields = { since: time, skips: upTo(MAX_SKIPS), backoff: upTo(MAX_SKIPS) };
  private since = Infinity;
  private skips = 0;
  private backoff = 0;

  get active(): boolean {
    return this.since !== Infinity;
  }

  /** Begins the delay, unless it has begun. False while backing off. */
  begin(now: number): boolean {
    if (this.active) return true;
    if (this.skips > 0) this.skips--;
    else this.since = now;
    return this.active;
  }

  /** When to give up, if the traffic last moved at that time. */
  limit(movedAt: number, pause: number): number {
    return Math.min(this.since + DEADLINE_US, Math.max(this.since, movedAt) + pause);
  }

  end(gainedNothing = false): void {
    if (!this.active) return;
    this.since = Infinity;
    this.skips = gainedNothing ? this.backoff : 0;
    this.backoff = gainedNothing ? Math.min(MAX_SKIPS, 2 * this.backoff + 1) : 0;
  }
}
