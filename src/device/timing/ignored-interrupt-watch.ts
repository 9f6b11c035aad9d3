import { count, optional, time, type Fields } from '../pci/state.ts';
import { ALARM, type Alarm, type World } from './world.ts';

/** Two seconds in all. */
const PERIOD_US = 250_000;
const PERIODS = 8;

/** The `interrupt-ignored` rule. It counts only the periods in which the guest's processors ran. */
export class IgnoredInterruptWatch {
  static readonly SAVED: Fields = { alarm: ALARM, periods: count, processorTime: optional(time) };
  private readonly alarm: Alarm;
  private periods = 0;
  private processorTime?: number;

  constructor(
    private readonly world: World,
    private readonly onIgnored: () => void,
  ) {
    this.alarm = world.alarm(() => this.look());
  }

  /** The pin has changed, or the driver has given an Ack. */
  restart(pinUp: boolean, now: number): void {
    this.periods = 0;
    this.processorTime = undefined;
    this.alarm.set(pinUp ? now + PERIOD_US : Infinity);
  }

  private look(): void {
    const before = this.processorTime;
    this.processorTime = this.world.processorTime();
    if (before === undefined || before !== this.processorTime) this.periods++;
    if (this.periods === PERIODS) this.onIgnored();
    else this.alarm.set(this.world.now() + PERIOD_US);
  }
}
