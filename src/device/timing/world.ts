import type { Frame } from '../chip/frame.ts';
import type { DmaBus, InterruptLine, Peek } from '../pci/function.ts';
import { storedAs, time, type Shape } from '../pci/state.ts';

export interface Alarm {
  readonly at: number;
  /** Replaces any earlier time. Infinity cancels. */
  set(at: number): void;
}

export const ALARM: Shape<Alarm> = storedAs(
  time,
  (alarm: Alarm) => alarm.at,
  (at, alarm) => void alarm.set(at),
);

/** All that a card and its timing touch. Times are in whole microseconds. */
export interface World {
  bus: DmaBus;
  line: InterruptLine;
  peek: Peek;
  now(): number;
  alarm(ring: () => void): Alarm;
  /** How long the guest's processors have run, or undefined if that cannot be known. */
  processorTime(): number | undefined;
  /** The clock is the guest's own, so an access takes no longer than on PCI. */
  readonly lockstep?: boolean;
  transmit(frame: Frame): void;
  /** A frame that was put off may now be offered again. */
  resume(): void;
}

/** A frame at the far end of the cable, since `due`. */
export interface Offer extends Frame {
  due: number;
}
