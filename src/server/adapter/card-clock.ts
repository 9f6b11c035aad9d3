import { Alarm, type Clock } from '../../host/loop.ts';

/** The card's time: another clock's, shifted so that a restored card goes on from the time of its save. */
export class CardClock implements Clock {
  private offset = 0;
  private paused = false;
  private readonly alarms: Alarm[] = [];

  constructor(private readonly base: Clock) {}

  now(): number {
    return this.base.now() + this.offset;
  }

  alarm(ring: () => void): Alarm {
    const alarm = new Alarm(ring, () => underlying.set(this.paused ? Infinity : alarm.at - this.offset));
    const underlying = this.base.alarm(() => {
      alarm.at = Infinity;
      ring();
    });
    this.alarms.push(alarm);
    return alarm;
  }

  jumpTo(time: number): void {
    this.offset = time - this.base.now();
    this.rearm();
  }

  /** Time goes on during a pause, but alarms wait for its end. */
  setPaused(paused: boolean): void {
    this.paused = paused;
    this.rearm();
  }

  private rearm(): void {
    for (const alarm of this.alarms) alarm.set(alarm.at);
  }
}
