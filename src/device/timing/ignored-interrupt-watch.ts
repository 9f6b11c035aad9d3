import { count, optional, time, type Fields } from '../pci/state.ts';
import { ALARM, type Alarm, type World } from './world.ts';

/** Two seconds in all. */
const PERIOD_US = 250_000;
const PERIODS = 8;

/**
 * The `interrupt-ignored` rule. It goes by the time that the guest's processors are seen to run, which neither a pause
 * nor a busy host adds to.
 */
export class IgnoredInterruptWatch {
  static readonly SAVED: Fields = { alarm: ALARM, periods: count, processorTime: optional(time) };
  private readonly alarm: Alarm;
  private periods = 0;
  /** How far the processors' time has been counted. */
  private processorTime?: number;

  constructor(
    private readonly world: World,
    private readonly onIgnored: () => void,
  ) {
    this.alarm = world.alarm(() => this.look());
  }

  /** The pin has changed, or the driver has given an Ack. */
  restart(pinUp: boolean, now: number): void {
    // Looking is slow, so the first period is not measured.
    this.periods = 1;
    this.processorTime = undefined;
    this.alarm.set(pinUp ? now + PERIOD_US : Infinity);
  }

  /** A PHY's poll is thousands of DIO accesses under a lock: milliseconds on PCI, but seconds through a socket. */
  dioUsed(): void {
    if (!this.world.lockstep) this.processorTime = undefined;
  }

  private look(): void {
    const counted = this.processorTime;
    const ran = this.world.processorTime();
    // It goes backwards when a saved machine is resumed in another process.
    if (ran === undefined || counted === undefined || ran < counted) this.processorTime = ran;
    else if (ran >= counted + PERIOD_US) {
      this.periods++;
      this.processorTime = Math.max(counted + PERIOD_US, ran - PERIOD_US / 2);
    }
    if (this.periods >= PERIODS) this.onIgnored();
    else this.alarm.set(this.world.now() + PERIOD_US);
  }
}
