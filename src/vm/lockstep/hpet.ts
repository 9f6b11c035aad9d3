import type { GdbStub } from '../qemu/gdb.ts';

const BASE = 0xfed00000;
const CONFIG = 0x10;
const COUNTER = 0xf0;
/** A system that uses the HPET takes timer 0. */
const JUMP_TIMER = 0x120;
const STOP_TIMER = 0x140;
const Timer = { CONFIG: 0, COMPARATOR: 8, MESSAGE: 0x10, ADDRESS: 0x14 };
const Bit = { ENABLE: 1, INTERRUPT: 4, PERIODIC: 8, SET_TIME: 0x40, NARROW: 0x100, BY_MESSAGE: 0x4000 };
/** A system management interrupt for the first processor. */
const SMI = { address: 0xfee00000, message: 0x200 };
const TICKS_PER_US = 100;

/** One run of the guest from stop to stop. Times are in microseconds. */
export interface Turn {
  /** When the SMI comes, from now. */
  length: number;
  /** How far the guest's clock moves at the SMI's stop. */
  skip: number;
  /** The most that it moves at an earlier stop. */
  jump: number;
  /** When a timer with no effect is to come before the SMI. */
  early?: number;
}

/**
 * The guest's HPET, which tells its time and ends its turns. QEMU takes a stopped processor for an idle one, so each
 * stop moves that time on to the machine's next timer. A second timer, with no interrupt, bounds this jump.
 */
export class Hpet {
  private counter?: bigint;
  private sendsSmi = false;
  private isPeriodic = true;

  constructor(
    private readonly gdb: GdbStub,
    /** In microseconds. */
    public now: number,
  ) {}

  /** Whether the guest has either of the timers make interrupts. */
  static async isTaken(gdb: GdbStub): Promise<boolean> {
    const configs = [JUMP_TIMER, STOP_TIMER].map((timer) => gdb.read('physical', BigInt(BASE + timer), 4));
    return (await Promise.all(configs)).some((config) => config[0] & Bit.INTERRUPT);
  }

  /** Call at each stop. */
  async read(): Promise<void> {
    const counter = (await this.gdb.read('physical', BigInt(BASE + COUNTER), 8)).readBigUInt64LE();
    const before = this.counter;
    this.counter = counter;
    if (before !== undefined && before <= counter) {
      this.now += Number(counter / BigInt(TICKS_PER_US) - before / BigInt(TICKS_PER_US));
      return;
    }
    // It is new to us, or sleep has reset it.
    const config = await this.gdb.read('physical', BigInt(BASE + CONFIG), 4);
    this.write(CONFIG, config.readUInt32LE() | Bit.ENABLE);
    this.sendsSmi = false;
    this.isPeriodic = true;
  }

  /** Call before each turn, once the firmware can take an SMI. */
  endTurnAfter({ length, skip, jump, early = length }: Turn): void {
    if (!this.sendsSmi) this.write(STOP_TIMER + Timer.CONFIG, Bit.NARROW);
    this.setTime(STOP_TIMER, length);
    if (!this.sendsSmi) {
      this.write(STOP_TIMER + Timer.MESSAGE, SMI.message);
      this.write(STOP_TIMER + Timer.ADDRESS, SMI.address);
      this.write(STOP_TIMER + Timer.CONFIG, Bit.NARROW | Bit.BY_MESSAGE | Bit.INTERRUPT);
      this.sendsSmi = true;
    }
    if (jump < length + skip) return this.limitJumps(jump, (length + skip) % jump || jump);
    if (early < length) return this.limitJumps(length + skip - early, early);
    if (this.isPeriodic) this.write(JUMP_TIMER + Timer.CONFIG, Bit.NARROW);
    this.isPeriodic = false;
    this.setTime(JUMP_TIMER, length + skip);
  }

  /** The shorter the period, the more an idle second costs the host. */
  limitJumps(period: number, first = period): void {
    this.isPeriodic = true;
    this.write(JUMP_TIMER + Timer.CONFIG, Bit.NARROW | Bit.PERIODIC | Bit.SET_TIME);
    this.setTime(JUMP_TIMER, first);
    this.write(JUMP_TIMER + Timer.COMPARATOR, period * TICKS_PER_US);
  }

  private setTime(timer: number, microseconds: number): void {
    const time = (this.counter ?? 0n) + BigInt(microseconds * TICKS_PER_US);
    this.write(timer + Timer.COMPARATOR, Number(BigInt.asUintN(32, time)));
  }

  private write(offset: number, value: number): void {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32LE(value);
    this.gdb.write('physical', BASE + offset, bytes);
  }
}
