import { time, type Fields } from '../pci/state.ts';

/** A one-shot timer in the card's own time. */
export class Timer {
  static readonly SAVED: Fields = { at: time };
  at = Infinity;

  constructor(
    private readonly timeline: Timeline,
    readonly fire?: () => void,
  ) {}

  get running(): boolean {
    return this.at > this.timeline.now && this.at !== Infinity;
  }

  start(microseconds: number): void {
    this.at = this.timeline.now + microseconds;
  }

  /** Like `start`, but with no delay it fires before returning. */
  delay(microseconds: number): void {
    this.at = microseconds > 0 ? this.timeline.now + microseconds : Infinity;
    if (microseconds === 0) this.fire?.();
  }

  cancel(): void {
    this.at = Infinity;
  }
}

/** The card's time, in microseconds. It stands still during an input, so a recording can repeat it exactly. */
export class Timeline {
  now = 0;
  private readonly timers: Timer[] = [];

  /** A timer with no callback only makes the card get a tick. */
  timer(fire?: () => void): Timer {
    const timer = new Timer(this, fire);
    this.timers.push(timer);
    return timer;
  }

  get next(): number {
    let next = Infinity;
    for (let i = 0; i < this.timers.length; i++) next = Math.min(next, this.timers[i].at);
    return next;
  }

  fireDue(): void {
    for (let i = 0; i < this.timers.length; i++) {
      const timer = this.timers[i];
      if (timer.at > this.now) continue;
      timer.cancel();
      timer.fire?.();
    }
  }
}
