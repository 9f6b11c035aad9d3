import type { DmaResult, LineAction } from '../pci/function.ts';
import type { Fault } from './faults.ts';

export type RuleId =
  | 'go-while-running'
  | 'no-such-channel'
  | 'dio-before-go'
  | 'dio-address-moved'
  | 'too-many-acks'
  | 'too-few-acks'
  | 'threshold-selectors'
  | 'reserved-bits'
  | 'command-after-check'
  | 'interrupt-ignored'
  | 'interrupt-storm'
  | 'misaligned-list'
  | 'size-mismatch'
  | 'unpadded-frame'
  | 'oversize-frame'
  | 'rx-buffer-too-small'
  | 'rx-list-overwritten'
  | 'buffer-changed'
  | 'null-address'
  | 'dma-outside-ram'
  | 'master-disabled'
  | 'decode-disabled'
  | 'setup-out-of-reset'
  | 'mii-no-preamble'
  | 'mii-in-reset'
  | 'mii-with-minten'
  | 'phy-contention'
  | 'duplex-mismatch'
  | 'address-locked'
  | 'hash-byte-order';

export const DROP_REASONS = [
  'in-reset',
  'no-link',
  'rx-stopped',
  'address-filter',
  'runt',
  'crc-error',
  'code-error',
  'over-max-rx',
  'overrun',
  'flushed',
  'underrun',
  'excessive-collisions',
  'late-collision',
] as const;
export type DropReason = (typeof DROP_REASONS)[number];

export type Direction = 'rx' | 'tx';
export type DmaPurpose = 'list' | 'data' | 'status';
/**
 * What takes time outside the chip. `frame` is the wire's time for one, and `txList` a wait for the bus. The `early`
 * ones are how much sooner than a real one a link comes up.
 */
export type Task =
  | 'phyReset'
  | 'linkUp'
  | 'earlyLinkUp'
  | 'negotiation'
  | 'earlyNegotiation'
  | 'eepromWrite'
  | 'frame'
  | 'txList';

/** Everything that can change the card. Fed the same inputs at the same times, it does the same. */
export interface Inputs {
  /** `dio` is DIO_ADR as the access found it, and `operands` what HOST_CMD had kept of earlier writes. */
  access: {
    region: number;
    offset: number;
    width: number;
    write: boolean;
    value: number;
    dio: number;
    operands?: number;
  };
  reset: object;
  tick: object;
  /** `data` is what a read brought. */
  dmaDone: { succeeded: boolean; data?: Uint8Array };
  arrival: { data: Uint8Array; flags: number };
  /** The link partner's abilities as a negotiation word; 0 with no cable. */
  cable: { partner: number };
  congestion: { congested: boolean };
  fault: { fault: Fault; count: number };
  /** The card takes on what `Card.save` gave. */
  restore: { state: object };
}

export interface Outputs {
  /** A channel starts. */
  go: { channel: number; list: number };
  /** `data` is left out for a read that has not ended, and for the frame data that a `frame` event has. */
  dma: {
    channel: number;
    purpose: DmaPurpose;
    write: boolean;
    address: number;
    length: number;
    result: DmaResult;
    data?: Uint8Array;
  };
  /** The card was told that a task takes this long. */
  delay: { task: Task; microseconds: number };
  /** `cause` is HOST_INT. */
  irq: { asserted: boolean; cause: number };
  /** A frame's fate: sent, delivered or dropped. `number` is its packet's in a capture, and names it everywhere. */
  frame: { number: number; direction: Direction; data: Uint8Array; flags: number; drop?: DropReason };
  check: { word: number };
  mii: { phy: number; register: number; write: boolean; value: number; answered: boolean };
  eeprom: { address: number; write: boolean; value: number };
  /** `speed` is in Mbit/s; 0 with no link. */
  link: { speed: number; fullDuplex: boolean };
}

/** Remarks about the card, from it or from its surroundings. They are no part of its behaviour. */
export interface Notes {
  finding: { rule: RuleId; subject: string; detail: string };
  cableDrop: { number: number; direction: Direction; data: Uint8Array; reason: string };
  /** The cable's faults from now on, as in `loss 0.1, delay 100`. Empty if it has none. */
  impairment: { settings: string };
  line: { action: LineAction };
  /** The guest's code that makes the accesses from now on. */
  code: Code;
  /** How many lists the driver has chained ahead of a channel: free ones for Rx, queued ones for Tx. */
  chain: { channel: number; lists: number };
}

export interface Code {
  /** `function (file:line)`, `function+0x1c`, or an address such as `0809:177D`. Empty if it is unknown. */
  place: string;
  /** Names of functions, innermost first. */
  callers: string[];
}

type Payloads = Inputs & Outputs & Notes;
export type EventType = keyof Payloads;
/** Bytes in an event are valid only during the call. Time is in microseconds. */
export type CardEvent<Type extends EventType = EventType> = {
  [T in Type]: { type: T; time: number } & Payloads[T];
}[Type];

/** A slot is empty while nobody listens, so `events.irq?.({ … })` then builds nothing. */
export type EventSlots = { [T in EventType]?: (payload: Payloads[T], time?: number) => void };

/** A capture's first packet is no frame. It marks the card's time 0, from which Wireshark then counts. */
export const FIRST_FRAME = 2;

export class EventStream {
  /** The next frame's number. It is no part of the card, so a restore leaves it alone. */
  nextFrame = FIRST_FRAME;
  readonly slots: EventSlots = {};
  private subscribers: { types: readonly EventType[]; listener: (event: CardEvent) => void }[] = [];

  constructor(private readonly clock: { now: number }) {}

  /** Returns the way to stop. */
  subscribe<Type extends EventType>(
    types: readonly Type[],
    listener: (event: CardEvent<Type>) => void,
  ): () => void {
    const subscriber = { types, listener: listener as (event: CardEvent) => void };
    this.subscribers.push(subscriber);
    for (const type of types) this.connect(type);
    return () => {
      this.subscribers = this.subscribers.filter((other) => other !== subscriber);
      for (const type of types) this.connect(type);
    };
  }

  private connect(type: EventType): void {
    const listeners = this.subscribers
      .filter(({ types }) => types.includes(type))
      .map(({ listener }) => listener);
    const emit = (payload: object, time = this.clock.now): void => {
      const event = payload as CardEvent;
      event.type = type;
      event.time = time;
      for (const listener of listeners) listener(event);
    };
    this.slots[type] = listeners.length > 0 ? emit : undefined;
  }
}
