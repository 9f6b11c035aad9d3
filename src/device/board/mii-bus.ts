import type { Context } from '../chip/context.ts';
import type { Drive, MiiPins } from '../chip/wiring.ts';
import { hex } from '../pci/registers.ts';
import { dword, flag, optional, upTo, word, type Fields } from '../pci/state.ts';
import type { Phy } from './phy.ts';

const PREAMBLE = 32;
/** A frame's start delimiter and operation, as its first four bits. */
const READ = 0b0110;
const WRITE = 0b0101;
/** Bits of a frame up to the operation, the register address and the end of the data. */
const OPERATION_END = 4;
const HEADER_END = 14;
const FRAME_END = 32;

/** The management bus: turns MDC and MDIO edges into PHY register accesses. */
export class MiiBus implements MiiPins {
  static readonly SAVED: Fields = {
    clock: flag,
    inReset: flag,
    ones: upTo(PREAMBLE),
    synced: flag,
    quietDue: flag,
    preamble: upTo(PREAMBLE),
    position: upTo(FRAME_END - 1),
    shift: dword,
    header: dword,
    answer: optional(word),
  };
  private clock = false;
  private inReset = false;
  private ones = 0;
  /** A whole preamble has come since the last reset. */
  private synced = false;
  /** One idle clock must follow each frame before a PHY may interrupt, and it has not come yet. */
  private quietDue = false;
  private preamble = 0;
  /** Bits so far in this frame; 0 between frames. */
  private position = 0;
  private shift = 0;
  private header = 0;
  /** What a PHY is shifting out: the turnaround zero, then 16 bits. */
  private answer?: number;

  constructor(
    private readonly context: Context,
    private readonly phys: readonly Phy[],
    private readonly pulledUp: boolean,
  ) {}

  get data(): boolean {
    if (this.answer === undefined || this.position === HEADER_END) return this.pulledUp && !this.interrupting;
    return ((this.answer >> (FRAME_END - 1 - this.position)) & 1) !== 0;
  }

  /** Only between frames and while the clock is high, which keeps the preamble readable. */
  get interrupting(): boolean {
    if (this.position !== 0 || this.quietDue || !this.clock) return false;
    for (let i = 0; i < this.phys.length; i++) if (this.phys[i].interrupting) return this.alive;
    return false;
  }

  drive(clock: boolean, data: Drive, inReset: boolean): void {
    if (inReset && !this.inReset) this.reset();
    this.inReset = inReset;
    // With no PHY to hear it, a line that is pulled down starts no frame.
    if (clock && !this.clock) this.rise(data ?? (this.position === 0 || this.data));
    this.clock = clock;
  }

  reset(): void {
    this.endFrame();
    this.synced = this.quietDue = false;
    for (const phy of this.phys) phy.reset();
  }

  private get alive(): boolean {
    return !this.context.faults.has('dead-phy');
  }

  private rise(bit: boolean): void {
    this.quietDue = false;
    if (this.position === 0 || (this.position === 1 && !bit)) {
      this.preamble = this.ones;
      this.position = bit ? 0 : 1;
      this.shift = 0;
    } else {
      this.position++;
      this.shift = (this.shift << 1) | Number(bit);
    }
    this.ones = bit ? Math.min(this.ones + 1, PREAMBLE) : 0;
    this.synced ||= this.ones === PREAMBLE;

    if (this.position === OPERATION_END && this.shift !== READ && this.shift !== WRITE) this.position = 0;
    if (this.position === HEADER_END) this.header = this.shift;
    const write = this.header >> 10 === WRITE;
    if (this.position === (write ? FRAME_END : HEADER_END)) this.access(write, this.shift & 0xffff);
    if (this.position === FRAME_END) this.endFrame();
  }

  private endFrame(): void {
    this.position = this.ones = 0;
    this.quietDue = true;
    this.answer = undefined;
  }

  private access(write: boolean, written: number): void {
    const { context, preamble } = this;
    const address = (this.header >> 5) & 0x1f;
    const register = this.header & 0x1f;
    const addressed = this.phys.find((candidate) => candidate.address === address);
    const inStep = preamble === PREAMBLE || (this.synced && addressed?.remembersSync === true);
    const phy = inStep && this.alive ? addressed : undefined;
    if (addressed && !inStep)
      context.report(
        'mii-no-preamble',
        nameOf(address, register),
        `only ${preamble} ones came before the frame`,
      );
    if (this.inReset)
      context.report('mii-in-reset', nameOf(address, register), 'it was accessed with NMRST clear');
    if (!write) this.answer = phy?.read(register);
    context.events.mii?.({
      phy: address,
      register,
      write,
      value: write ? written : (this.answer ?? (this.pulledUp ? 0xffff : 0)),
      answered: phy !== undefined,
    });
    if (write) phy?.write(register, written);
  }
}

function nameOf(address: number, register: number): string {
  return `PHY ${address} register ${hex(register, 2)}`;
}
