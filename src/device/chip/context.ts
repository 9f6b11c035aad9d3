import { count, fields, part, tally, type Fields } from '../pci/state.ts';
import {
  DROP_REASONS,
  EventStream,
  type Direction,
  type DropReason,
  type EventSlots,
  type RuleId,
  type Task,
} from './events.ts';
import { Faults } from './faults.ts';
import type { Frame } from './frame.ts';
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

export function zeroCounters(): Counters {
  const drops = Object.fromEntries(DROP_REASONS.map((reason) => [reason, 0])) as Counters['drops'];
  return { txFrames: 0, txBytes: 0, rxFrames: 0, rxBytes: 0, interrupts: 0, adapterChecks: 0, drops };
}

export function countFrame(
  counters: Counters,
  direction: Direction,
  length: number,
  drop?: DropReason,
): void {
  if (drop) {
    counters.drops[drop]++;
  } else if (direction === 'tx') {
    counters.txFrames++;
    counters.txBytes += length;
  } else {
    counters.rxFrames++;
    counters.rxBytes += length;
  }
}

/** How many whole microseconds a task takes. `length` is that of a frame. */
export type Pace = (task: Task, length: number) => number;

/** What every block of the card shares: time, faults, and events. */
export class Context {
  static readonly SAVED: Fields = {
    faults: part,
    counters: fields({
      txFrames: count,
      txBytes: count,
      rxFrames: count,
      rxBytes: count,
      interrupts: count,
      adapterChecks: count,
      drops: tally(DROP_REASONS),
    }),
  };
  readonly time = new Timeline();
  readonly stream = new EventStream(this.time);
  readonly events: EventSlots = this.stream.slots;
  readonly faults = new Faults();
  readonly counters = zeroCounters();
  /** Left out while the card powers up, which takes no time. */
  pace?: Pace;

  /** The card has no speeds of its own. It asks, and a recording keeps the answer. */
  timeFor(task: Task, length = 0): number {
    const microseconds = this.pace?.(task, length) ?? 0;
    if (microseconds > 0) this.events.delay?.({ task, microseconds });
    return microseconds;
  }

  /** A driver's mistake is an event, never an exception. */
  report(rule: RuleId, subject: string, detail: string): void {
    this.events.finding?.({ rule, subject, detail });
  }

  /** Every frame ends here, once. */
  account(direction: Direction, { bytes, length, flags }: Frame, drop?: DropReason): void {
    countFrame(this.counters, direction, length, drop);
    const number = this.stream.nextFrame++;
    this.events.frame?.({ number, direction, data: bytes.subarray(0, length), flags, drop });
  }
}
