import type { CardEvent, Code } from '../../device/chip/events.ts';
import type { FrameEvent } from '../capture/pcapng.ts';

/** An event as a part of a story. Its bytes may be gone, so only a `frame` step's are ever read. */
export interface Step<Event = CardEvent> {
  event: Event;
  /** Its place among all events. */
  order: number;
  /** Whatever the caller gave with the event, to find it again by. */
  mark: number;
  code?: Code;
}

/** What became of one frame. It grows until `ended`. */
export class Story {
  /** The card's verdict, and the cable's if that drops what the card has sent. */
  readonly frames: Step<FrameEvent>[] = [];
  /** The wire, GO, transfers and findings. */
  readonly steps: Step[] = [];
  /** For a dropped frame: what led to it, and what the driver did last. */
  readonly causes: Step[] = [];
  /** The interrupt that told of its list, and the driver's read of that. */
  irq?: Step;
  read?: Step;
  /** An interrupt for something else, or one that was being served already, which stands in if it gets none of its own. */
  otherIrq?: Step;
  /** They were for the end of the chain, since EOFs are off. */
  byEoc = false;
  /** The Ack, or the reset or check after which none can come. */
  last?: Step;
  /** The number of the sent frame that came back as this one. */
  echoOf?: number;
  /** How the Rx channel stood at a drop. */
  receiver?: { running: boolean; unacked: number };
  /** Its list is complete, and not yet acknowledged. */
  waiting = false;
  ended = false;
  /** Tells frames apart whose bytes are gone. */
  print = 0;

  /** In order. */
  get allSteps(): Step[] {
    const steps = [
      ...this.causes,
      ...this.steps,
      ...this.frames,
      this.irq ?? this.otherIrq,
      this.read,
      this.last,
    ];
    return [...new Set(steps)].filter((step) => step !== undefined).sort((a, b) => a.order - b.order);
  }
}
