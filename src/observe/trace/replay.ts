import { Card, type Surroundings } from '../../device/board/card.ts';
import type { Snapshot } from '../../device/board/snapshot.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { MAX_FRAME } from '../../device/chip/frame.ts';
import type { DmaResult } from '../../device/pci/function.ts';
import { EVENT_FIELDS, EVENT_TYPES, fieldOf, isNote } from './format.ts';
import type { TraceReader } from './reader.ts';

export interface Difference {
  /** The last input, which led to it. */
  input: CardEvent;
  recorded: CardEvent;
  /** Left out if the card did nothing there. */
  replayed?: CardEvent;
}

function same(a: CardEvent, b: CardEvent): boolean {
  if (a.type !== b.type || a.time !== b.time) return false;
  for (const name in EVENT_FIELDS[a.type]) {
    // Frames that the cable drops take numbers too, and a replay has no cable.
    if (name === 'number') continue;
    const [left, right] = [fieldOf(a, name), fieldOf(b, name)];
    const bytes = left instanceof Uint8Array && right instanceof Uint8Array;
    if (bytes ? Buffer.compare(left, right) !== 0 : left !== right) return false;
  }
  return true;
}

const nothing = (): void => {};

/** Surroundings in which nothing happens, and nothing takes time. */
export const VOID: Omit<Surroundings, 'now'> = {
  bus: { read: () => 'pending', write: () => 'pending', cancel: nothing },
  line: { set: nothing, servicing: nothing },
  wakeAt: nothing,
  timeFor: () => 0,
  transmit: nothing,
};

/** Gives a card a recorded access. No bus could bring one that lies outside its region. */
export function feedAccess(card: Card, { region, offset, width, write, value }: CardEvent<'access'>): void {
  if (width > 4 || offset + width > card.regionSize(region)) throw new RangeError('no such register');
  if (write) card.write(region, offset, width, value);
  else card.read(region, offset, width);
}

/** No real input makes a card throw, so only a damaged file can hold one that does. */
export function guarded<Result>(trace: TraceReader, work: () => Result): Result {
  try {
    return work();
  } catch {
    throw trace.damaged();
  }
}

/** A fresh card, fed a recording's inputs, with the recording as its guest memory. */
export class Replay {
  /** How many events have matched. */
  matched = 0;
  difference?: Difference;
  /** Gets each recorded event, notes too, as the replay passes it. */
  onEvent?: (event: CardEvent) => void;
  readonly card: Card;
  private readonly events: Generator<CardEvent, void>;
  private expected?: CardEvent;
  private input?: CardEvent;
  private pendingRead?: { into: Buffer; at: number };
  private readonly frame = { bytes: Buffer.alloc(MAX_FRAME), length: 0, flags: 0 };

  constructor(private readonly trace: TraceReader) {
    this.events = trace.events();
    this.card = guarded(
      trace,
      () =>
        new Card(trace.header, {
          ...VOID,
          bus: {
            ...VOID.bus,
            read: (_, into, at) => this.transfer({ into, at }),
            write: () => this.transfer(),
          },
          now: () => this.input?.time ?? 0,
          timeFor: (task) =>
            this.expected?.type === 'delay' && this.expected.task === task ? this.expected.microseconds : 0,
        }),
    );
    const recordedTypes = trace.header.events.map(([type]) => type);
    this.card.context.stream.subscribe(
      EVENT_TYPES.filter((type) => recordedTypes.includes(type) && !isNote(type)),
      (event) => this.compare(event),
    );
  }

  snapshot(): Snapshot {
    return this.card.snapshot();
  }

  /** Runs to the first difference, the given time in microseconds, or the end. */
  run(until = Infinity): void {
    this.advance();
    while (this.expected && !this.difference && this.expected.time <= until) {
      const recorded = this.expected;
      const input = this.input ?? recorded;
      this.input = recorded;
      if (!guarded(this.trace, () => this.feed(recorded))) this.difference = { input, recorded };
    }
    this.events.return();
  }

  /** Returns false if the event is no input. */
  private feed(event: CardEvent): boolean {
    const { card, frame, matched } = this;
    if (event.type === 'access') feedAccess(card, event);
    else if (event.type === 'arrival') {
      frame.bytes.set(event.data);
      card.receive(Object.assign(frame, { length: event.data.length, flags: event.flags }));
    } else if (event.type === 'dmaDone') {
      if (event.data) this.pendingRead?.into.set(event.data, this.pendingRead.at);
      card.dmaDone(event.succeeded);
    } else if (event.type === 'tick') card.tick();
    else if (event.type === 'reset') card.reset();
    else if (event.type === 'cable') card.plug(event.partner);
    else if (event.type === 'congestion') card.setCongested(event.congested);
    else if (event.type === 'fault') card.inject(event.fault, event.count);
    else if (event.type === 'restore') card.restore(event.state);
    return this.matched > matched || this.difference !== undefined;
  }

  private transfer(read?: { into: Buffer; at: number }): DmaResult {
    const { expected } = this;
    this.pendingRead = read;
    // Left pending, the card stands still while the difference is noted.
    if (expected?.type !== 'dma' || this.difference) return 'pending';
    if (read && expected.data) read.into.set(expected.data.subarray(0, read.into.length - read.at), read.at);
    return expected.result;
  }

  private compare(replayed: CardEvent): void {
    const { expected, input } = this;
    // A recording may end between an input and its effects.
    if (!expected || !input || this.difference) return;
    if (!same(expected, replayed)) {
      this.difference = { input, recorded: expected, replayed: keep(replayed) };
      return;
    }
    this.matched++;
    this.onEvent?.(expected);
    this.advance();
  }

  private advance(): void {
    for (;;) {
      this.expected = this.events.next().value ?? undefined;
      if (!this.expected || !isNote(this.expected.type)) return;
      this.onEvent?.(this.expected);
    }
  }
}

/** An event that stays valid after its listener has returned. */
export function keep<Event extends CardEvent>(event: Event): Event {
  return 'data' in event && event.data ? { ...event, data: Buffer.from(event.data) } : event;
}
