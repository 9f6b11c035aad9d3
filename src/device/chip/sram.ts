import { memory, type Fields } from '../pci/state.ts';

const ROWS = 432;
/** A row's 68 bits, kept as two dwords and a third that holds one nibble. */
const ROW_SIZE = 12;
const NIBBLE = 8;

/** The FIFO memory as diagnostics see it through DIO. Rows past the last read 0. */
export class Sram {
  static readonly SAVED: Fields = { bytes: memory };
  private readonly bytes = new Uint8Array(ROWS * ROW_SIZE);

  readByte(address: number, lane: number): number {
    return this.bytes.at(indexOf(address, lane)) ?? 0;
  }

  writeByte(address: number, lane: number, value: number): void {
    const index = indexOf(address, lane);
    const column = index % ROW_SIZE;
    if (index < this.bytes.length && column <= NIBBLE)
      this.bytes[index] = column === NIBBLE ? value & 0xf : value;
  }
}

function indexOf(address: number, lane: number): number {
  return (address >> 2) * ROW_SIZE + Math.min(address & 3, 2) * 4 + lane;
}
