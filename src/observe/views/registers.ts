import type { Snapshot } from '../../device/board/snapshot.ts';
import { CHECK_WORD, DIO, HOST } from '../../device/chip/registers.ts';
import {
  byOffset,
  fieldValue,
  hex,
  valueIn,
  type Register,
  type RegisterTable,
} from '../../device/pci/registers.ts';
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

function group(title: string, table: RegisterTable, bytes: Buffer, addressUnit = 1): RegisterGroup {
  const registers = byOffset(table)
    .filter((register) => register !== HOST.DIO_DATA)
    .map((register) => viewOf(register, register.offset / addressUnit, valueIn(bytes, register)));
  return { title, registers };
}

export function viewRegisters(
  { host, dio, phys, config, check }: Snapshot,
  decoder: Decoder,
): RegisterGroup[] {
  const CH_PARM = { ...HOST.CH_PARM, fields: check === undefined ? { '5V': 0 } : CHECK_WORD.fields };
  return [
    group('Host', { ...HOST, CH_PARM }, host),
    group('DIO', DIO, dio),
    ...phys.map(({ address, name, table, registers }) =>
      group(`PHY ${address}, ${name}`, table, registers, 2),
    ),
    group('PCI config', decoder.tables.config, config),
  ];
}
