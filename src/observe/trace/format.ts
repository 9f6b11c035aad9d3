import type { CardSpec } from '../../device/board/card.ts';
import type { CardEvent, EventType, Notes } from '../../device/chip/events.ts';

/**
 * A trace is this line, then records: each a 32-bit little-endian length and that much MessagePack. The first
 * record is the header. Every other is an array: an index into the header's `events`, the time, the fields.
 */
export const MAGIC = Buffer.from('ThunderLAN trace\n');
export const TRACE_VERSION = 4;
export const LENGTH_SIZE = 4;
/** The header, with the largest ROM, is the longest record. */
export const MAX_RECORD = 2 << 20;

/** A `code` record has a `slot` below this. One that ends there repeats the last whole record of that slot. */
export const CODE_SLOTS = 4096;

export interface TraceHeader extends CardSpec {
  version: number;
  /** The Unix time of the card's time 0, in microseconds. */
  epoch: number;
  /** Only a label: a replay takes all timing from the events. */
  mode: string;
  /** Each event type with the names of its fields, so that a reader needs no table of its own for old files. */
  events: [type: string, ...fields: string[]][];
}

export type FieldKind =
  'number' | 'boolean' | 'string' | 'bytes' | 'object' | 'strings' | 'number?' | 'string?' | 'bytes?';

/** What a trace stores of each event. The reader works out an access's `operands`, and an old trace's frame numbers. */
export const EVENT_FIELDS: {
  [T in EventType]: Record<Exclude<keyof CardEvent<T>, 'type' | 'time' | 'operands'>, FieldKind>;
} = {
  access: {
    region: 'number',
    offset: 'number',
    width: 'number',
    write: 'boolean',
    value: 'number',
    dio: 'number',
  },
  reset: {},
  tick: {},
  dmaDone: { succeeded: 'boolean', data: 'bytes?' },
  arrival: { data: 'bytes', flags: 'number' },
  cable: { partner: 'number' },
  congestion: { congested: 'boolean' },
  fault: { fault: 'string', count: 'number' },
  restore: { state: 'object' },
  go: { channel: 'number', list: 'number' },
  dma: {
    channel: 'number',
    purpose: 'string',
    write: 'boolean',
    address: 'number',
    length: 'number',
    result: 'string',
    data: 'bytes?',
  },
  delay: { task: 'string', microseconds: 'number' },
  irq: { asserted: 'boolean', cause: 'number' },
  frame: { direction: 'string', data: 'bytes', flags: 'number', drop: 'string?', number: 'number?' },
  check: { word: 'number' },
  mii: { phy: 'number', register: 'number', write: 'boolean', value: 'number', answered: 'boolean' },
  eeprom: { address: 'number', write: 'boolean', value: 'number' },
  link: { speed: 'number', fullDuplex: 'boolean' },
  finding: { rule: 'string', subject: 'string', detail: 'string' },
  cableDrop: { direction: 'string', data: 'bytes', reason: 'string', number: 'number?' },
  impairment: { settings: 'string' },
  line: { action: 'string' },
  code: { place: 'string', callers: 'strings' },
  chain: { channel: 'number', lists: 'number' },
};

export const EVENT_TYPES = Object.keys(EVENT_FIELDS) as EventType[];

const NOTES: Record<keyof Notes, true> = {
  finding: true,
  cableDrop: true,
  impairment: true,
  line: true,
  code: true,
  chain: true,
};

/** Notes are no part of the card's behaviour, so that a new rule does not make an old recording differ. */
export const isNote = (type: string): boolean => Object.hasOwn(NOTES, type);

export function fieldOf(event: CardEvent, name: string): unknown {
  return (event as Record<string, unknown>)[name];
}
