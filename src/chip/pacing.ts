import type { Context } from './context.ts';
import { IntType } from './registers.ts';
import type { Timer } from './timeline.ts';

const TICK_US = 4;

/** The hold-off that follows every Ack. */
export class Pacing {
  /** As loaded by Ld_Tmr. */
  count = 0;
  private readonly timer: Timer;

  constructor(private readonly context: Context) {
    this.timer = context.time.timer();
  }

  get holding(): boolean {
    return this.timer.running;
  }

  reset(): void {
    this.count = 0;
    this.timer.cancel();
  }

  restart(type: number, count: number): void {
    const { batchWait } = this.context.policy;
    // A driver that found several frames is under load, and gains from finding more next time.
    const loaded = count > 1 && (type === IntType.RxEOF || type === IntType.TxEOF);
    this.timer.delay(batchWait === undefined ? this.count * TICK_US : loaded ? batchWait : 0);
  }
}
