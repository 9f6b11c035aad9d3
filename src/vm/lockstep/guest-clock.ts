import type { GdbStub } from '../qemu/gdb.ts';

const HPET = 0xfed00000;
const Offset = { CONFIG: 0x10, COUNTER: 0xf0, TIMER_2: 0x140, COMPARATOR_2: 0x148 };
const TICKS_PER_US = 100;
const ENABLE = 1;
/** Periodic, 32 bits wide, and with no interrupt. The first write of the comparator sets its time. */
const TIMER_SETUP = 0x148;
const PERIODIC = 0x8;

/**
 * The guest's time, read from its HPET. QEMU takes a stopped processor for an idle one, so each stop moves that
 * time on to the machine's next timer. A periodic timer that the guest does not use bounds the jump.
 */
export class GuestClock {
  private counter?: bigint;
  private period = 0;

  constructor(
    private readonly gdb: GdbStub,
    /** In microseconds. */
    public now: number,
  ) {}

  /** Call at each stop. */
  async read(): Promise<void> {
    const size = Offset.COMPARATOR_2 - Offset.COUNTER;
    const bytes = await this.gdb.read('physical', BigInt(HPET + Offset.COUNTER), size);
    const counter = bytes.readBigUInt64LE(0);
    // Sleep resets the HPET.
    const before = this.counter !== undefined && this.counter <= counter ? this.counter : counter;
    this.now += Number(counter / BigInt(TICKS_PER_US) - before / BigInt(TICKS_PER_US));
    if (counter === this.counter && counter === 0n) this.write(Offset.CONFIG, ENABLE);
    const lost = !(bytes[Offset.TIMER_2 - Offset.COUNTER] & PERIODIC) || before !== this.counter;
    if (lost) this.period = 0;
    this.counter = counter;
  }

  /** The shorter the jumps, the more an idle second costs the host. */
  limitJumps(microseconds: number): void {
    if (microseconds === this.period) return;
    this.period = microseconds;
    const ticks = microseconds * TICKS_PER_US;
    this.write(Offset.TIMER_2, TIMER_SETUP);
    this.write(Offset.COMPARATOR_2, Number(BigInt.asUintN(32, (this.counter ?? 0n) + BigInt(ticks))));
    this.write(Offset.COMPARATOR_2, ticks);
  }

  private write(offset: number, value: number): void {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32LE(value);
    this.gdb.writePhysical(HPET + offset, bytes);
  }
}
