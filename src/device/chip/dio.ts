import { RegisterFile, hex, type Register } from '../pci/registers.ts';
import { part, word, type Fields } from '../pci/state.ts';
import { AddressFilter } from './address-filter.ts';
import type { Context } from './context.ts';
import { DIO, DIO_SIZE, DioAdr, NetCmd, NetSts, REVISION_3 } from './registers.ts';
import type { SerialPins } from './serial-pins.ts';
import { Sram } from './sram.ts';
import { Statistics } from './statistics.ts';
import type { Medium } from './wiring.ts';

/** The internal registers and the SRAM, as DIO_ADR and DIO_DATA reach them. */
export class Dio {
  static readonly SAVED: Fields = {
    registers: part,
    statistics: part,
    filter: part,
    address: word,
    sram: part,
  };
  readonly registers = new RegisterFile(DIO, DIO_SIZE);
  readonly statistics = new Statistics(this.registers);
  readonly filter = new AddressFilter(this.registers.bytes);
  /** DIO_ADR. */
  address = 0;
  private readonly sram = new Sram();

  constructor(
    private readonly context: Context,
    private readonly revision: number,
    private readonly pins: SerialPins,
    private readonly medium: Medium,
  ) {}

  get macRunning(): boolean {
    return this.has(DIO.NetCmd, NetCmd.NRESET);
  }

  get modern(): boolean {
    return this.revision >= REVISION_3;
  }

  get statusInterrupt(): boolean {
    return this.has(DIO.NetSts, this.registers.get(DIO.NetMask));
  }

  has(register: Register, bits: number): boolean {
    return (this.registers.get(register) & bits) !== 0;
  }

  raiseStatus(bits: number): void {
    this.registers.bytes[DIO.NetSts.offset] |= bits;
  }

  samplePins(): void {
    if (this.pins.miiInterrupt) this.raiseStatus(NetSts.MIRQ);
  }

  reset(kind: 'hard' | 'soft'): void {
    this.address = 0;
    this.registers.reset(kind);
    this.registers.set(DIO.DefRevision, this.revision);
    this.statistics.review();
    this.filter.lockAll();
    this.pins.reset();
    this.selectMedium();
  }

  read(lane: number, width: number): number {
    let value = 0;
    for (let i = 0; i < width; i++) value |= this.readByte(lane + i) << (8 * i);
    this.statistics.review();
    this.step();
    return value >>> 0;
  }

  write(lane: number, width: number, value: number): void {
    for (let i = 0; i < width; i++) this.writeByte(lane + i, (value >>> (8 * i)) & 0xff);
    this.step();
  }

  private readByte(lane: number): number {
    if (this.address & DioAdr.RAM_Adr) return this.sram.readByte(this.address & DioAdr.Address, lane);
    const offset = dioOffset(this.address, lane);
    return offset === DIO.NetSio.offset ? this.pins.readNetSio() : this.registers.read(offset, 1);
  }

  private writeByte(lane: number, value: number): void {
    if (this.address & DioAdr.RAM_Adr) return this.sram.writeByte(this.address & DioAdr.Address, lane, value);
    const offset = dioOffset(this.address, lane);
    const register = this.registers.registerAt(offset);
    if (register === DIO.NetSio) return this.pins.writeNetSio(value);
    if (register === DIO.INTDIS && !this.modern) return;
    if (register?.kind === 'setup' && this.macRunning) {
      if (value === this.registers.bytes[offset]) return;
      return this.context.report(
        'setup-out-of-reset',
        register.name,
        `${hex(value, 2)} was written to byte ${hex(offset, 2)} with NRESET set`,
      );
    }
    if (register === DIO.NetCmd && this.macRunning && !(value & NetCmd.NRESET)) this.filter.lockAll();
    this.registers.writeByte(offset, value);
    if (register) this.filter.written(register, offset);
    if (register === DIO.NetConfig || register === DIO.Acommit) this.selectMedium();
  }

  private step(): void {
    if (this.address & DioAdr.Adr_Inc)
      this.address = (this.address & ~DioAdr.Address) | ((this.address + 4) & DioAdr.Address);
  }

  private selectMedium(): void {
    this.medium.select(this.registers.get(DIO.NetConfig), this.registers.get(DIO.Acommit));
  }
}

/** DIO_ADR picks a dword. The byte lane of DIO_DATA picks within it, whatever the low address bits say. */
export function dioOffset(dioAddress: number, lane: number): number {
  return (dioAddress & DioAdr.Address & ~3) + lane;
}
