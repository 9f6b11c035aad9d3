import {
  DROP_REASONS,
  EventStream,
  type Direction,
  type DropReason,
  type EventSlots,
  type RuleId,
} from './events.ts';
import { Faults } from './faults.ts';
import type { Frame } from './frame.ts';
import type { Policy } from './policy.ts';
import { Timeline } from './timeline.ts';

/** Totals since power-on. Unlike the chip's statistics, no read or reset clears them. */
export interface Counters {
  txFrames: number;
  txBytes: number;
  rxFrames: number;
  rxBytes: number;
  interrupts: number;
  adapterChecks: number;
  drops: Record<DropReason, number>;
}

/** What every block of the card shares: time, mode, faults, and the way to tell what happened. */
export class Context {
  readonly time = new Timeline();
  readonly stream = new EventStream(this.time);
  readonly events: EventSlots = this.stream.slots;
  readonly faults = new Faults();
  readonly counters: Counters = {
    txFrames: 0,
    txBytes: 0,
    rxFrames: 0,
    rxBytes: 0,
    interrupts: 0,
    adapterChecks: 0,
    drops: Object.fromEntries(DROP_REASONS.map((reason) => [reason, 0])) as Counters['drops'],
  };

  constructor(readonly policy: Policy) {}

  /** A driver's mistake is an event, never an exception. */
  report(rule: RuleId, subject: string, detail: string): void {
    this.events.finding?.({ rule, subject, detail });
  }

  /** Every frame ends here, once. */
  account(direction: Direction, { bytes, length, flags }: Frame, drop?: DropReason): void {
    const { counters } = this;
    if (drop) {
      counters.drops[drop]++;
    } else if (direction === 'tx') {
      counters.txFrames++;
      counters.txBytes += length;
    } else {
      counters.rxFrames++;
      counters.rxBytes += length;
    }
    this.events.frame?.({ direction, data: bytes.subarray(0, length), flags, drop });
  }
}
