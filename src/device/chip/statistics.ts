import type { Register, RegisterFile } from '../pci/registers.ts';
import { flag, type Fields } from '../pci/state.ts';
import { DIO } from './registers.ts';

export const COUNTERS = Object.values<Register>(DIO).filter(({ kind }) => kind === 'counter');
const TOP_BYTES = COUNTERS.map(({ offset, width }) => offset + width - 1);

/** How far the `counter-overflow` fault moves a counter. No two bytes are alike, so one that is misread shows. */
export function overflowJump({ offset, width }: Register): number {
  return Buffer.of(0x80 + offset, offset, offset + 0x20).readUIntBE(0, width);
}

/** The counters among the DIO registers. Reading them, which clears them, is the register file's work. */
export class Statistics {
  static readonly SAVED: Fields = { halfFull: flag };
  /** Some counter has its top bit set, which asks for an interrupt. */
  halfFull = false;

  constructor(private readonly registers: RegisterFile) {}

  count(counter: Register, amount = 1): void {
    const half = 1 << (8 * counter.width - 1);
    const value = (this.registers.get(counter) + amount) % (2 * half);
    this.registers.set(counter, value);
    if (value >= half) this.halfFull = true;
    else this.review();
  }

  /** Call when a counter may have fallen. */
  review(): void {
    this.halfFull &&= TOP_BYTES.some((offset) => this.registers.bytes[offset] >= 0x80);
  }
}
