import type { Chip } from '../chip/chip.ts';
import type { Context, Counters } from '../chip/context.ts';
import type { Channel } from '../chip/dma.ts';
import { DIO, HOST } from '../chip/registers.ts';
import { CONFIG_REGION } from '../pci/function.ts';
import type { RegisterTable } from '../pci/registers.ts';
import type { Board } from './catalogue.ts';
import type { Eeprom } from './eeprom.ts';
import type { FrontEnd } from './front-end.ts';
import type { Link } from './negotiation.ts';
import { REGISTER_COUNT } from './phy.ts';

/** A card at one moment, as plain data. Each buffer holds a block's registers as they would read. */
export interface Snapshot {
  board: Board;
  config: Buffer;
  host: Buffer;
  dio: Buffer;
  eeprom: Buffer;
  phys: { name: string; address: number; table: RegisterTable; registers: Buffer }[];
  link: Link;
  /** Tx0, Tx1 and Rx. */
  channels: Channel[];
  /** The word of the adapter check that has halted the chip. */
  check?: number;
  congested: boolean;
  counters: Counters;
  /** The faults in force, each with its number. */
  faults: Record<string, number>;
}

function gather(size: number, width: number, read: (offset: number) => number): Buffer {
  const bytes = Buffer.alloc(size);
  for (let offset = 0; offset < size; offset += width) bytes.writeUIntLE(read(offset) >>> 0, offset, width);
  return bytes;
}

export function takeSnapshot(
  board: Board,
  { counters, faults }: Context,
  { config, host, dio, pins, mac, interrupts, transmitter, receiver }: Chip,
  { managed, speed, fullDuplex }: FrontEnd,
  eeprom: Eeprom,
): Snapshot {
  const internal = Buffer.from(dio.registers.bytes);
  internal[DIO.NetSio.offset] = pins.readNetSio();
  return {
    board,
    config: gather(config.regionSize(CONFIG_REGION), 4, (offset) => config.read(offset, 4)),
    host: gather(HOST.DIO_DATA.offset, 4, (offset) => host.peek(offset)),
    dio: internal,
    eeprom: Buffer.from(eeprom.bytes),
    phys: managed.map((phy) => ({
      name: phy.name,
      address: phy.address,
      table: phy.table,
      registers: gather(2 * REGISTER_COUNT, 2, (offset) => phy.peek(offset / 2)),
    })),
    link: { speed, fullDuplex },
    channels: structuredClone([...transmitter.channels, receiver.channel]),
    check: interrupts.checked ? host.peek(HOST.CH_PARM.offset) : undefined,
    congested: mac.congested,
    counters: structuredClone(counters),
    faults: Object.fromEntries(faults.armed),
  };
}
