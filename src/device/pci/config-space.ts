import { CONFIG_REGION, ROM_REGION } from './function.ts';
import { RegisterFile, masksOf, registerTable, type Register, type RegisterTable } from './registers.ts';

const CONFIG_SIZE = 256;

/** The type 0 header of a conventional PCI bus master with one interrupt pin. BARs are added by size. */
export const HEADER = registerTable({
  Vendor: { offset: 0x00, width: 2, about: 'Vendor ID' },
  Device: { offset: 0x02, width: 2, about: 'Device ID' },
  Command: {
    offset: 0x04,
    width: 2,
    writable: 0x0147,
    about: 'Decode and bus-master enables',
    fields: { SERR: 8, Parity: 6, Master: 2, Memory: 1, IO: 0 },
  },
  Status: {
    offset: 0x06,
    width: 2,
    clearable: 0xf100,
    about: 'Bus errors',
    fields: {
      ParityDetected: 15,
      SERR: 14,
      MasterAbort: 13,
      TargetAbort: 12,
      DEVSEL: [10, 9],
      DataParity: 8,
      FastBackToBack: 7,
      UserFeatures: 6,
    },
  },
  Revision: { offset: 0x08, width: 1, about: 'Board revision' },
  Subclass: { offset: 0x0a, width: 1, about: 'Subclass code' },
  Class: { offset: 0x0b, width: 1, about: 'Base class code' },
  CacheLine: { offset: 0x0c, width: 1, writable: 0xff, about: 'Cache line size' },
  Latency: { offset: 0x0d, width: 1, writable: 0xff, about: 'Latency timer' },
  IntLine: { offset: 0x3c, width: 1, writable: 0xff, about: 'Interrupt line, for software' },
  IntPin: { offset: 0x3d, width: 1, reset: 1, about: 'Interrupt pin: INTA' },
  MinGnt: { offset: 0x3e, width: 1, about: 'Minimum grant, in 250 ns' },
  MaxLat: { offset: 0x3f, width: 1, about: 'Maximum latency, in 250 ns' },
});

export const PciCommand = masksOf(HEADER.Command);
export const PciStatus = masksOf(HEADER.Status);

export interface Bar {
  kind: 'io' | 'memory';
  /** A power of two. */
  size: number;
}

/** A BAR tells its size by the low bits that it does not store. */
export function barRegisters(bars: readonly Bar[], romSize: number): RegisterTable {
  const rows = bars.map(({ kind, size }, index): Register => ({
    name: `BAR${index}`,
    offset: 0x10 + 4 * index,
    width: 4,
    reset: kind === 'io' ? 1 : 0,
    writable: 2 ** 32 - size,
    about: `${kind === 'io' ? 'I/O' : 'Memory'} base address, ${size} bytes`,
  }));
  const writable = romSize > 0 ? 2 ** 32 - romSize + 1 : 0;
  rows.push({
    name: 'RomBAR',
    offset: 0x30,
    width: 4,
    writable,
    about: 'ROM base address; 0 with no ROM',
    fields: { Enable: 0 },
  });
  return Object.fromEntries(rows.map((row) => [row.name, row]));
}

export class ConfigSpace extends RegisterFile {
  constructor(
    table: RegisterTable,
    private readonly bars: readonly Bar[],
    private readonly romSize: number,
  ) {
    super({ ...table, ...barRegisters(bars, romSize) }, CONFIG_SIZE);
  }

  get busMaster(): boolean {
    return this.enabled(PciCommand.Master);
  }

  regionSize(region: number): number {
    if (region === CONFIG_REGION) return CONFIG_SIZE;
    return region === ROM_REGION ? this.romSize : (this.bars.at(region)?.size ?? 0);
  }

  decodes(bar: number): boolean {
    return this.enabled(this.bars[bar].kind === 'io' ? PciCommand.IO : PciCommand.Memory);
  }

  enabled(commandBit: number): boolean {
    return (this.get(HEADER.Command) & commandBit) !== 0;
  }

  raiseStatus(bits: number): void {
    this.set(HEADER.Status, this.get(HEADER.Status) | bits);
  }
}
