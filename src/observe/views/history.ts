import type { CardEvent, Code, RuleId } from '../../device/chip/events.ts';
import type { FrameEvent } from '../capture/pcapng.ts';
import { keep } from '../trace/replay.ts';
import { Stories, type Story } from '../story/stories.ts';
import { movesPins } from './decode.ts';
import { madeByCode } from './describe.ts';

export const MAX_EVENTS = 2000;
export const MAX_FRAMES = 500;
/** How many events on each side of a rule's first finding are kept for good. */
const CONTEXT = 40;
/** No more than this is kept of a frame. */
const SLOT_SIZE = 2048;
// prettier-ignore
export const HISTORY_EVENTS = [
  'access', 'reset', 'cable', 'fault', 'go', 'irq', 'frame', 'check', 'mii', 'eeprom', 'link', 'finding', 'cableDrop',
  'impairment', 'restore', 'line', 'dma', 'dmaDone', 'arrival', 'code',
] as const;

export interface Entry<Event = CardEvent> {
  id: number;
  event: Event;
  /** The guest's code that made it, where that is known. */
  code?: Code;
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

const forGood = (entry: Entry): Entry => ({ ...entry, event: keep(entry.event) });

/** The rest only go into stories. */
function isRow(event: CardEvent): boolean {
  if (event.type === 'access') return !movesPins(event);
  if (event.type === 'dma') return event.purpose === 'status';
  return event.type !== 'arrival' && event.type !== 'dmaDone' && event.type !== 'code';
}

/** The recent past in bounded memory. Events are stored raw, so that only those looked at cost a decoding. */
export class History {
  readonly events = new Ring<Entry>(MAX_EVENTS);
  readonly frames = new Ring<Entry<FrameEvent> & { story?: Story }>(MAX_FRAMES);
  readonly contexts = new Map<RuleId, Entry[]>();
  /** One for each frame that either ring can hold. A fresh buffer for each would slow the card down. */
  private readonly slots: Buffer[] = [];
  private readonly stories = new Stories();
  private unfinished: { entries: Entry[]; lastId: number }[] = [];

  add(original: CardEvent): void {
    const id = this.events.count;
    const isFrame = original.type === 'frame' || original.type === 'cableDrop';
    const row = isRow(original);
    const event = isFrame
      ? this.keepFrame(original)
      : row && original.type === 'dma'
        ? keep(original)
        : original;
    // A step's mark is the id of its row, or of the next row if it has none.
    const story = this.stories.observe(event, id);
    if (isFrame) this.frames.add({ id: this.frames.count, event: event as FrameEvent, story });
    if (!row) return;
    const entry = { id, event, code: madeByCode(event) ? this.stories.code : undefined };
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

  private keepFrame(original: FrameEvent): FrameEvent {
    const fullLength = original.data.length;
    const slot = (this.slots[this.frames.count % MAX_EVENTS] ??= Buffer.alloc(SLOT_SIZE));
    slot.set(fullLength > SLOT_SIZE ? original.data.subarray(0, SLOT_SIZE) : original.data);
    const data = new Uint8Array(slot.buffer, 0, Math.min(fullLength, SLOT_SIZE));
    // Spelt out, because this runs for every frame and a spread is slow.
    const { time, number, direction } = original;
    return original.type === 'frame'
      ? {
          type: 'frame',
          time,
          number,
          direction,
          flags: original.flags,
          drop: original.drop,
          data,
          fullLength,
        }
      : { type: 'cableDrop', time, number, direction, reason: original.reason, data, fullLength };
  }
}
