import { hideHpet } from './acpi.ts';
import type { Processor } from './processor.ts';

/** Where an SMI begins before SeaBIOS has moved its handler, and afterwards. */
const FIRST_HANDLER = 0x38000;
const HANDLER = 0xa8000;
/** The entry of INT 19h, by which every PC BIOS boots. */
const BOOT = 0xfe6f2;
/** An `rsm` of ours, in a part of SMRAM that SeaBIOS leaves free. */
const RETURN = { ip: 0x8010, address: 0xa8010, code: Buffer.of(0x0f, 0xaa) };
/** The registers of the code that was interrupted. */
const STATE = { address: 0xafe00n, size: 0x200 };
/** Where those lie, by the low byte of the layout's revision: for a processor with 64 bits, and for one without. */
const REVISION = 0xfc;
const WIDE = { CS_FLAGS: 0x12, CS_BASE: 0x18, CR0: 0x158, FLAGS: 0x170, IP: 0x178, CX: 0x1f0 };
const NARROW = { CS_FLAGS: 0x190, CS_BASE: 0x198, CR0: 0x1fc, FLAGS: 0x1f4, IP: 0x1f0, CX: 0x1d4 };
const Bit = { PROTECTED: 1, PAGING: 0x80, INTERRUPTS: 0x200, V86: 0x20000, WIDE_CODE: 0x6000 };
/** SeaBIOS reaches its 32-bit disk drivers by `out 0B2h`, with one of these in ECX. */
const OWN_CALL = { code: 'e6b2', requests: [0x1234, 0x5678] };

/** The last bytes of an instruction that may be `mov ss`, `pop ss` or `sti`. */
const MAY_CAST_SHADOW = /(8e[159d][0-7](..){0,2}|17|fb)$/;

/** What the guest was doing when the SMI came. */
export interface Interrupted {
  interruptsOn: boolean;
  /** It runs in real mode, or in virtual 8086 mode. */
  realMode: boolean;
}

/** Stops a guest by a system management interrupt, which it can neither mask nor see. */
export class Smm {
  /** The firmware has got far enough to take an SMI. */
  ready: boolean;
  /** Set while the guest stands in an SMI of ours. */
  interrupted?: Interrupted;
  private inShadow = false;
  private hasReturn = false;
  private state?: Promise<Buffer>;

  constructor(
    private readonly processor: Processor,
    atPowerOn: boolean,
  ) {
    this.ready = !atPowerOn;
    processor.breakAt(HANDLER, () => this.look());
    if (!atPowerOn) return;
    processor.breakOnceAt(FIRST_HANDLER, () => void (this.ready = true));
    processor.breakOnceAt(BOOT, () => {
      if (this.ready) return hideHpet(processor.gdb);
      throw new Error('this BIOS makes no use of SMM; leave out -bios, or add --host-clock');
    });
  }

  /** Call before each turn. The firmware's handler is not run, so the guest goes on where it was. Returns whether time has passed. */
  async leave(beforeSteps: () => void): Promise<boolean> {
    const { processor } = this;
    if (!this.interrupted) return false;
    this.interrupted = undefined;
    if (!this.hasReturn) processor.gdb.write('virtual', RETURN.address, RETURN.code);
    this.hasReturn = true;
    processor.jump(RETURN.ip);
    if (!this.inShadow) return false;
    // After `mov ss`, no interrupt may come before the next instruction. The SMI has made QEMU forget that.
    beforeSteps();
    await processor.step();
    await processor.step();
    return true;
  }

  /** Saves a round trip if it is called at a stop that is likely to be an SMI's. */
  readAhead(likely: boolean): void {
    this.state = likely ? this.processor.gdb.read('virtual', STATE.address, STATE.size) : undefined;
    this.state?.catch(() => {});
  }

  private async look(): Promise<void> {
    const { gdb, registers } = this.processor;
    // A program may have code at the same address.
    if (registers.ip === HANDLER) return;
    const state = await (this.state ?? gdb.read('virtual', STATE.address, STATE.size));
    this.state = undefined;
    const Saved = state[REVISION] === 0 ? NARROW : WIDE;
    const at = BigInt(state.readUInt32LE(Saved.CS_BASE) + state.readUInt32LE(Saved.IP));
    const isPaged = (state[Saved.CR0 + 3] & Bit.PAGING) !== 0;
    const lastCode = async (): Promise<string> =>
      isPaged || at < 4n ? '' : (await gdb.read('physical', at - 4n, 4)).toString('hex');
    if (
      OWN_CALL.requests.includes(state.readUInt32LE(Saved.CX)) &&
      (await lastCode()).endsWith(OWN_CALL.code)
    )
      return;
    const flags = state.readUInt32LE(Saved.FLAGS);
    const interruptsOn = (flags & Bit.INTERRUPTS) !== 0;
    const realMode = !(state[Saved.CR0] & Bit.PROTECTED) || (flags & Bit.V86) !== 0;
    this.interrupted = { interruptsOn, realMode };
    // Only 16-bit code switches its stack with interrupts on.
    const isNarrow = !(state.readUInt16LE(Saved.CS_FLAGS) & Bit.WIDE_CODE);
    const mayBeInShadow = interruptsOn && isNarrow && (isPaged || MAY_CAST_SHADOW.test(await lastCode()));
    this.inShadow = mayBeInShadow && (await gdb.monitor('info registers')).includes('II=1');
  }
}
