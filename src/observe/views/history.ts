import type { CardEvent, RuleId } from '../../device/chip/events.ts';
import type { FrameEvent } from '../capture/pcapng.ts';
import { keep } from '../trace/replay.ts';
import { movesPins } from './decode.ts';

export const MAX_EVENTS = 2000;
export const MAX_FRAMES = 500;
/** How many events on each side of a rule's first finding are kept for good. */
const CONTEXT = 40;
/** No more than this is kept of a frame. */
const SLOT_SIZE = 2048;
// prettier-ignore
export const HISTORY_EVENTS = [
  'access', 'reset', 'cable', 'fault', 'go', 'irq', 'frame', 'check', 'mii', 'eeprom', 'link', 'finding', 'cableDrop',
  'impairment', 'restore', 'line',
] as const;

export interface Entry<Event = CardEvent> {
  id: number;
  event: Event;
}

class Ring<Item> {
  /** Of all that were ever added. */
  count = 0;
  private readonly items: Item[] = [];
  constructor(private readonly capacity: number) {}

  add(item: Item): void {
    this.items[this.count++ % this.capacity] = item;
  }

  /** The number of the oldest that is kept. */
  get first(): number {
    return this.count - this.items.length;
  }

  last(wanted: number): Item[] {
    const length = Math.min(wanted, this.items.length);
    return Array.from({ length }, (_, i) => this.items[(this.count - length + i) % this.capacity]);
  }
}

const forGood = ({ id, event }: Entry): Entry => ({ id, event: keep(event) });

/** The recent past in bounded memory. Events are stored raw, so that only those looked at cost a decoding. */
export class History {
  readonly events = new Ring<Entry>(MAX_EVENTS);
  readonly frames = new Ring<Entry<FrameEvent>>(MAX_FRAMES);
  readonly contexts = new Map<RuleId, Entry[]>();
  /** One for each frame that either ring can hold. A fresh buffer for each would slow the card down. */
  private readonly slots: Buffer[] = [];
  private unfinished: { entries: Entry[]; lastId: number }[] = [];

  add(original: CardEvent): void {
    if (original.type === 'access' && movesPins(original)) return;
    const event =
      original.type === 'frame' || original.type === 'cableDrop' ? this.addFrame(original) : original;
    const entry = { id: this.events.count, event };
    this.events.add(entry);
    if (this.unfinished.length > 0) {
      for (const { entries } of this.unfinished) entries.push(forGood(entry));
      this.unfinished = this.unfinished.filter(({ lastId }) => lastId > entry.id);
    }
    if (event.type !== 'finding' || this.contexts.has(event.rule)) return;
    const entries = this.events.last(CONTEXT + 1).map(forGood);
    this.contexts.set(event.rule, entries);
    this.unfinished.push({ entries, lastId: entry.id + CONTEXT });
  }

  private addFrame(original: FrameEvent): FrameEvent {
    const fullLength = original.data.length;
    const slot = (this.slots[this.frames.count % MAX_EVENTS] ??= Buffer.alloc(SLOT_SIZE));
    slot.set(fullLength > SLOT_SIZE ? original.data.subarray(0, SLOT_SIZE) : original.data);
    const data = new Uint8Array(slot.buffer, 0, Math.min(fullLength, SLOT_SIZE));
    // Spelt out, because this runs for every frame and a spread is slow.
    const { time, direction } = original;
    const event: FrameEvent =
      original.type === 'frame'
        ? { type: 'frame', time, direction, flags: original.flags, drop: original.drop, data, fullLength }
        : { type: 'cableDrop', time, direction, reason: original.reason, data, fullLength };
    this.frames.add({ id: this.frames.count, event });
    return event;
  }
}
