import type { CardEvent } from '../../device/chip/events.ts';
import { Cstat, RX } from '../../device/chip/list.ts';
import { barsOf } from '../../device/chip/pci-config.ts';
import { HOST } from '../../device/chip/registers.ts';
import { byOffset, fieldValue, type Register, type RegisterTable } from '../../device/pci/registers.ts';
import { Decoder } from '../views/decode.ts';
import { causeName } from '../views/describe.ts';
import { fetchedList, withFetchedLists } from './fetched-lists.ts';
import type { TraceReader } from './reader.ts';

// prettier-ignore
const FEATURES = [
  'io BAR', 'memory BAR', 'SRAM window', 'EEPROM read', 'EEPROM write',
  'Tx channel 0', 'Tx channel 1', 'Tx list chain', 'Tx with several buffers', 'Tx with its own CRC', 'Tx priority',
  'Rx channel', 'Rx list chain', 'Rx with several buffers',
  ...['Tx EOF', 'Tx EOC', 'Rx EOF', 'Rx EOC', 'Statistics', 'Status', 'Dummy', 'Adapter check'].map((cause) => `${cause} interrupt`),
];

export interface RegisterUse {
  space: string;
  name: string;
  reads: number;
  writes: number;
  /** Of a register that takes writes: the fields that the driver ever set, and the rest. */
  fieldsSet: string[];
  fieldsNeverSet: string[];
}

export interface Coverage {
  registers: RegisterUse[];
  features: { name: string; used: boolean }[];
}

function featuresOf(event: CardEvent, bars: string[]): (string | false)[] {
  if (event.type === 'eeprom') return [`EEPROM ${event.write ? 'write' : 'read'}`];
  if (event.type === 'go') return [event.channel === RX ? 'Rx channel' : `Tx channel ${event.channel}`];
  if (event.type === 'access') return [`${bars[event.region]} BAR`];
  const list = fetchedList(event);
  if (!list || event.type !== 'dma') return [];
  const side = event.channel === RX ? 'Rx' : 'Tx';
  return [
    list.forward !== 0 && `${side} list chain`,
    list.fragments() > 1 && `${side} with several buffers`,
    (list.cstat & Cstat.Pass_CRC) !== 0 && `${side} with its own CRC`,
    (list.cstat & Cstat.Priority) !== 0 && `${side} priority`,
  ];
}

/** Which of a board's registers, bits and features a driver used. */
export function measureCoverage(trace: TraceReader): Coverage {
  const decoder = new Decoder(trace.header.board);
  const bars = barsOf(decoder.board.memoryBarFirst).map(({ kind }) => kind);
  const tables: [string, RegisterTable][] = [
    ...Object.entries(decoder.tables),
    ...[...decoder.phys].map(([address, table]): [string, RegisterTable] => [`PHY ${address}`, table]),
  ];
  const rows = tables.flatMap(([space, table]) => byOffset(table).map((register) => ({ space, register })));
  const uses = new Map(rows.map(({ register }) => [register, { reads: 0, writes: 0, bits: 0 }]));
  const features = new Set<string | false>();
  const count = (register: Register | undefined, write: boolean, value: number): void => {
    const use = register && uses.get(register);
    if (use) use[write ? 'writes' : 'reads']++;
    if (use && write) use.bits |= value;
  };

  for (const event of withFetchedLists(trace.events())) {
    for (const feature of featuresOf(event, bars)) features.add(feature);
    if (event.type === 'mii' && event.answered)
      count(decoder.phyRegister(event.phy, event.register), event.write, event.value);
    if (event.type !== 'access') continue;
    for (const { space, register, placed } of decoder.touches(event)) {
      count(register, event.write, placed);
      if (space === 'dio' || space === 'sram') count(HOST.DIO_DATA, event.write, 0);
      if (space === 'sram') features.add('SRAM window');
      if (register === HOST.HOST_INT && !event.write)
        features.add(`${causeName(placed).replace(/ channel.*/, '')} interrupt`);
    }
  }

  const registers = rows.map(({ space, register }) => {
    const { reads = 0, writes = 0, bits = 0 } = uses.get(register) ?? {};
    const takesWrites =
      register.writable || register.clearable || register === HOST.HOST_CMD || register === HOST.DIO_ADR;
    const fields = takesWrites ? Object.entries(register.fields ?? {}) : [];
    const named = (set: boolean): string[] =>
      fields.filter(([, field]) => (fieldValue(bits, field) !== 0) === set).map(([name]) => name);
    return {
      space,
      name: register.name,
      reads,
      writes,
      fieldsSet: named(true),
      fieldsNeverSet: named(false),
    };
  });
  return { registers, features: FEATURES.map((name) => ({ name, used: features.has(name) })) };
}
