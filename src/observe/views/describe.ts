import { describePartner } from '../../device/board/negotiation.ts';
import type { CardEvent, Code } from '../../device/chip/events.ts';
import { CHANNEL_NAMES, LIST, listName, type List } from '../../device/chip/list.ts';
import { CheckCode, CheckWord, HOST, HostCmd, IntType, CHECK_WORD } from '../../device/chip/registers.ts';
import { fieldValue, hex } from '../../device/pci/registers.ts';
import { commandIn, fieldNames, movesPins, type Decoder, type Touch } from './decode.ts';
import { fetchedList } from '../trace/fetched-lists.ts';
import { decodePacket, printable } from '../capture/packet.ts';
import { bytesOf, dropOf, type FrameEvent } from '../capture/pcapng.ts';
import { describeFinding, findingOf } from '../rules/rules.ts';

/** `pins` and `timing` are the small steps that other lines sum up. */
export const KINDS = [
  'config',
  'command',
  'register',
  'mii',
  'eeprom',
  'list',
  'dma',
  'irq',
  'frame',
  'link',
  'fault',
  'finding',
  'pins',
  'timing',
] as const;
export type Kind = (typeof KINDS)[number];

export interface Line {
  kind: Kind;
  text: string;
}

const LINE_TEXTS = {
  signal: "QEMU is signalled to raise the guest's line",
  unmask: "QEMU has lowered the guest's line, and unmasks it",
  withdraw: 'a signal that QEMU has not read is taken back',
};

function nameIn(table: Record<string, number>, value: number): string {
  const name = Object.keys(table).find((key) => table[key] === value) ?? String(value);
  return name.replace(/([a-z])([A-Z])/, '$1 $2');
}

/** HOST_INT in words. */
export function causeName(hostInt: number): string {
  const type = fieldValue(hostInt, HOST.HOST_INT.fields.Int_Type);
  const vector = fieldValue(hostInt, HOST.HOST_INT.fields.Int_Vec);
  if (type === IntType.Status && vector !== 0) return 'Adapter check';
  return nameIn(IntType, type) + (vector === 0 ? '' : ` channel ${vector}`);
}

export function checkName(word: number): string {
  const fields = fieldNames(CHECK_WORD, word & ~CheckWord.Code);
  return [
    `${word & CheckWord.Code}, ${nameIn(CheckCode, word & CheckWord.Code).toLowerCase()}`,
    ...fields,
  ].join(' ');
}

/** What a write to HOST_CMD asks for, an act at a time. An Ack's count is apart, since it depends on timing. */
export function commandActs(command: number): { act: string; count?: number }[] {
  const count = command & HostCmd.Count;
  const rx = (command & HostCmd.RT) !== 0;
  const selected = fieldValue(command, HOST.HOST_CMD.fields.Ch_Sel);
  const acts = {
    Ad_Rst: { act: 'Ad_Rst' },
    Ld_Tmr: { act: `Ld_Tmr ${count}` },
    Ld_Thr: { act: `Ld_Thr ${count}` },
    Req_Int: { act: 'Req_Int' },
    Ints_on: { act: 'Ints_on' },
    Ints_off: { act: 'Ints_off' },
    Ack: { act: `Ack ${causeName((command >> 16) & 0x1ffc)}`, count },
    Stop: { act: `Stop ${rx ? 'Rx' : 'Tx'}` },
    GO: { act: `GO ${rx ? 'Rx' : `Tx${selected}`}` },
  };
  return Object.entries(acts).flatMap(([bit, act]) =>
    command & HostCmd[bit as keyof typeof acts] ? [act] : [],
  );
}

function withNames(text: string, names: string[]): string {
  return names.length > 0 ? `${text} [${names.join(' ')}]` : text;
}

export function describeTouch({ register, name, width, value, placed }: Touch, write: boolean): string {
  const text = `${name} = ${hex(value, 2 * width)}`;
  if (register === HOST.HOST_INT) return withNames(text, value === 0 ? [] : [causeName(placed)]);
  if (register !== HOST.HOST_CMD || !write) return withNames(text, fieldNames(register, placed));
  const acts = commandActs(placed).map(({ act, count }) => (count === undefined ? act : `${act} x${count}`));
  return withNames(text, acts.length > 0 ? [acts.join(', ')] : []);
}

function describeAccess(event: CardEvent<'access'>, decoder: Decoder): Line {
  const touches = decoder.touches(event);
  const space = touches.at(0)?.space;
  const prefix = space === 'config' ? 'config ' : space === 'sram' ? 'SRAM ' : '';
  const text = `${event.write ? 'write' : 'read'} ${prefix}${touches.map((touch) => describeTouch(touch, event.write)).join(', ')}`;
  if (movesPins(event)) return { kind: 'pins', text };
  if (commandIn(event) !== undefined) return { kind: 'command', text };
  return { kind: space === 'config' ? 'config' : 'register', text };
}

export function describeBuffers(list: List): string[] {
  return Array.from({ length: list.fragments() }, (_, i) => `${list.count(i)}@${hex(list.address(i))}`);
}

function describeDma(event: CardEvent<'dma'>): Line {
  const { channel, purpose, write, address, length, result, data } = event;
  const bytes = Buffer.from(data ?? []);
  const outcome = result === 'abort' ? ': master abort' : '';
  const status = (cstat: number): string =>
    withNames(`CSTAT ${hex(cstat, 4)}`, fieldNames(LIST.CSTAT, cstat));
  if (purpose === 'status' && bytes.length === 4) {
    const name = listName(channel, address - LIST.CSTAT.offset);
    return {
      kind: 'list',
      text: `${name} done: ${status(bytes.readUInt16LE(0))} size ${bytes.readUInt16LE(2)}${outcome}`,
    };
  }
  if (purpose === 'data') {
    return {
      kind: 'dma',
      text: `${CHANNEL_NAMES[channel]} ${write ? 'writes' : 'reads'} ${length} bytes at ${hex(address)}${outcome}`,
    };
  }
  const name = listName(channel, address);
  // Only version 1 traces have such reads.
  if (length === LIST.Forward.width)
    return { kind: 'timing', text: `${name}: forward pointer read again${outcome}` };
  const list = fetchedList(event);
  if (!list) return { kind: result === 'pending' ? 'timing' : 'list', text: `${name} requested${outcome}` };
  return {
    kind: 'list',
    text: `${name}: forward ${hex(list.forward)} ${status(list.cstat)} size ${list.size} buffers ${describeBuffers(list).join(' ')}`,
  };
}

function describeFrame(event: FrameEvent): string {
  const bytes = bytesOf(event);
  const { source, destination, protocol, info } = decodePacket(bytes);
  const drop = dropOf(event);
  const addresses = protocol === 'Ethernet' ? '' : `${source} > ${destination} `;
  return `#${event.number} ${event.direction} ${bytes.length} bytes${drop ? ` dropped (${drop})` : ''}: ${addresses}${protocol} ${info}`;
}

export function describeMii(
  { phy, register: number, write, value, answered }: CardEvent<'mii'>,
  decoder: Decoder,
): string {
  const register = decoder.phyRegister(phy, number);
  const access = `MII ${write ? 'write' : 'read'} PHY ${phy} ${register?.name ?? `${hex(number, 2)}h`}`;
  return answered
    ? withNames(`${access} = ${hex(value, 4)}`, fieldNames(register, value))
    : `${access}: no answer`;
}

export function describeLink({ speed, fullDuplex }: { speed: number; fullDuplex: boolean }): string {
  return speed === 0 ? 'down' : `${speed} Mbit/s ${fullDuplex ? 'full' : 'half'} duplex`;
}

export function describeCode({ place, callers }: Code): string {
  return printable([place, ...callers].join(' < '));
}

/** Whether the guest's code makes such an event itself, so that the last `code` event says where. */
export const madeByCode = ({ type }: CardEvent): boolean =>
  type === 'access' || type === 'mii' || type === 'eeprom';

function lineOf(event: CardEvent, decoder: Decoder): Line {
  switch (event.type) {
    case 'access':
      return describeAccess(event, decoder);
    case 'dma':
      return describeDma(event);
    case 'frame':
    case 'cableDrop':
      return { kind: 'frame', text: describeFrame(event) };
    case 'mii':
      return { kind: 'mii', text: describeMii(event, decoder) };
    case 'eeprom':
      return {
        kind: 'eeprom',
        text: `EEPROM ${event.write ? 'write' : 'read'} ${hex(event.address, 2)} = ${hex(event.value, 2)}`,
      };
    case 'go':
      return { kind: 'list', text: `${listName(event.channel, event.list)} starts the channel` };
    case 'irq':
      return { kind: 'irq', text: event.asserted ? `pin up: ${causeName(event.cause)}` : 'pin down' };
    case 'line':
      return {
        kind: 'irq',
        text: Object.hasOwn(LINE_TEXTS, event.action) ? LINE_TEXTS[event.action] : event.action,
      };
    case 'check':
      return { kind: 'fault', text: `adapter check ${checkName(event.word)}` };
    case 'fault':
      return { kind: 'fault', text: `injected ${event.fault} ${event.count}` };
    case 'impairment':
      return {
        kind: 'fault',
        text: event.settings ? `injected on the cable: ${event.settings}` : 'the cable has no fault',
      };
    case 'finding':
      return { kind: 'finding', text: describeFinding(findingOf(event)) };
    case 'link':
      return { kind: 'link', text: `link ${describeLink(event)}` };
    case 'cable':
      return {
        kind: 'link',
        text: event.partner === 0 ? 'cable out' : `cable in, partner ${describePartner(event.partner)}`,
      };
    case 'reset':
      return { kind: 'command', text: 'PCI reset' };
    case 'restore':
      return { kind: 'command', text: 'the card is restored from a saved machine' };
    case 'code':
      return { kind: 'timing', text: `the code is ${describeCode(event) || 'unknown'}` };
    case 'chain':
      return { kind: 'timing', text: `${CHANNEL_NAMES[event.channel]} has ${event.lists} lists ahead` };
    case 'tick':
      return { kind: 'timing', text: 'tick' };
    case 'delay':
      return {
        kind: 'timing',
        text: event.task.startsWith('early')
          ? `the link comes ${event.microseconds} us sooner than a real one`
          : `${event.task} takes ${event.microseconds} us`,
      };
    case 'arrival':
      return { kind: 'timing', text: `${event.data.length} bytes arrive` };
    case 'dmaDone':
      return { kind: 'timing', text: `DMA by message ${event.succeeded ? 'ends' : 'fails'}` };
    case 'congestion':
      return { kind: 'timing', text: event.congested ? 'the backend is full' : 'the backend has room' };
  }
}

/** An event as one line for people. */
export function describe(event: CardEvent, decoder: Decoder): Line {
  const { kind, text } = lineOf(event, decoder);
  return { kind, text: printable(text) };
}
