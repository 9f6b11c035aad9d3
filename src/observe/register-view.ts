import type { Card } from '../board/card.ts';
import { DIO, HOST } from '../chip/registers.ts';
import { allOnes, byOffset, fieldValue, hex, type Register, type RegisterTable } from '../pci/registers.ts';
import type { Decoder } from './decode.ts';

export interface RegisterView {
  name: string;
  address: string;
  about: string;
  value: string;
  fields: { name: string; value: number; wide: boolean }[];
}

export interface RegisterGroup {
  title: string;
  registers: RegisterView[];
}

function viewOf(register: Register, address: number, value: number): RegisterView {
  const { name, about, width, fields = {} } = register;
  const octets = (): string[] => Array.from({ length: width }, (_, i) => hex((value / 256 ** i) % 256, 2));
  return {
    name,
    about,
    address: hex(address, 2),
    value: width > 4 ? octets().join(':') : hex(value, 2 * width),
    fields: Object.entries(fields).map(([name, field]) => ({
      name,
      value: fieldValue(value, field),
      wide: typeof field !== 'number',
    })),
  };
}

function group(
  title: string,
  table: RegisterTable,
  valueOf: (register: Register) => number,
  addressUnit = 1,
): RegisterGroup {
  const registers = byOffset(table)
    .filter((register) => register !== HOST.DIO_DATA)
    .map((register) => viewOf(register, register.offset / addressUnit, valueOf(register)));
  return { title, registers };
}

/** Every register as it would read now. Looking clears nothing and is no input to the card. */
export function viewRegisters({ chip, frontEnd }: Card, decoder: Decoder): RegisterGroup[] {
  const { host, dio, pins, config } = chip;
  return [
    group(
      'Host',
      HOST,
      ({ offset, width }) => (host.peek(offset & ~3) >>> (8 * (offset & 3))) & allOnes(width),
    ),
    group('DIO', DIO, (register) =>
      register === DIO.NetSio ? pins.readNetSio() : dio.registers.get(register),
    ),
    ...frontEnd.managed.map((phy) =>
      group(`PHY ${phy.address}, ${phy.name}`, phy.table, ({ offset }) => phy.peek(offset / 2), 2),
    ),
    group('PCI config', decoder.tables.config, ({ offset, width }) => config.read(offset, width)),
  ];
}
