import { Register, type GdbStub, type Registers } from '../qemu/gdb.ts';

/** How Linux's functions begin: `endbr`, and the no-operations that stand for the tracer's call. */
const NO_OPERATION = /^(f30f1ef[ab]|660f1f00|0f1f4000|0f1f40d6|0f1f440000|3e8d742600)/;
/** Where a 64-bit kernel and a 32-bit one take a function's first arguments. The rest are on the stack. */
const ARGUMENTS = {
  64: [Register.DI, Register.SI, Register.DX, Register.CX, Register.R8, Register.R9],
  32: [Register.AX, Register.DX, Register.CX],
};

/** Runs while the guest stands before the instruction. */
export type Handler = () => void | Promise<void>;

/**
 * A guest's processor under QEMU's gdb stub. An address of code is linear, and its low 32 bits, which tell all of a kernel's
 * and its modules' apart.
 */
export class Processor {
  /** As they were at the last stop. */
  registers!: Registers;
  /** The instruction that it stands before. */
  at = 0;
  /** Told of each instruction that is passed over, which QEMU's log will therefore lack. */
  onSkip?: (address: number, cpu: number) => void;
  private held?: { at: number; stackPointer: bigint; remove: () => void };
  private thread = '1';
  private readonly breakpoints = new Map<number, Handler[]>();
  /** For each breakpoint met, the length of its instruction if that does nothing, or else 0. */
  private readonly skippable = new Map<number, number>();

  constructor(
    readonly gdb: GdbStub,
    public bits: 32 | 64,
  ) {}

  /** The whole address of code in the kernel or a module. */
  widen(address: number): bigint {
    return BigInt.asUintN(this.bits, BigInt(address | 0));
  }

  /** The latest handler at an address runs first. Returns the way to remove it. */
  breakAt(address: number, handler: Handler): () => void {
    const handlers = this.breakpoints.get(address) ?? [];
    if (handlers.length === 0) this.gdb.setBreakpoint(this.widen(address), true);
    handlers.unshift(handler);
    this.breakpoints.set(address, handlers);
    return () => {
      const index = handlers.indexOf(handler);
      if (index < 0) return;
      handlers.splice(index, 1);
      if (handlers.length > 0) return;
      this.breakpoints.delete(address);
      this.skippable.delete(address);
      this.gdb.setBreakpoint(this.widen(address), false);
    };
  }

  breakOnceAt(address: number, handler: Handler): () => void {
    const remove = this.breakAt(address, () => {
      remove();
      return handler();
    });
    return remove;
  }

  /** Lets it run to a breakpoint. Call `look` and then `handle` afterwards. */
  async run(monitorCommand?: string): Promise<void> {
    if (this.breakpoints.has(this.at) && !this.isAtHold) await this.pass();
    this.thread = await this.gdb.resume(monitorCommand);
  }

  async look(): Promise<void> {
    this.registers = await this.gdb.registers();
    const { ip, cs } = this.registers;
    // The stub does not tell where a code segment begins, but mostly a breakpoint does.
    this.at =
      [ip, 16 * cs + ip].find((address) => this.breakpoints.has(address)) ??
      (ip + parseInt(/^CS =\w+ (\w+)/m.exec(await this.gdb.monitor('info registers'))?.[1] ?? '0', 16)) >>> 0;
  }

  async handle(): Promise<void> {
    const { at } = this;
    if (this.isAtHold) return;
    for (const handler of [...(this.breakpoints.get(at) ?? [])]) if (this.at === at) await handler();
  }

  /** Keeps it before this instruction until `release`. Only interrupts, and what they start, get to run. */
  hold(): void {
    this.held = { at: this.at, stackPointer: this.stackPointer, remove: this.breakAt(this.at, () => {}) };
  }

  get isHolding(): boolean {
    return this.held !== undefined;
  }

  /** An interrupt handler may pass the same instruction, but not with the same stack. */
  get isAtHold(): boolean {
    return this.held?.at === this.at && this.held.stackPointer === this.stackPointer;
  }

  /** Call while it `isAtHold`. */
  release(): void {
    this.held?.remove();
    this.held = undefined;
  }

  get stackPointer(): bigint {
    return this.registers.get(Register.SP);
  }

  get result(): bigint {
    return this.registers.get(Register.AX);
  }

  /** An argument of the call that it stands before, counted from 0. */
  async argument(index: number): Promise<bigint> {
    const registers = ARGUMENTS[this.bits];
    if (index < registers.length) return this.registers.get(registers[index]);
    return this.word(this.stackPointer + BigInt(((index - registers.length) * this.bits) / 8));
  }

  async word(address: bigint): Promise<bigint> {
    const bytes = await this.gdb.read('virtual', address, this.bits / 8);
    return Buffer.concat([bytes], 8).readBigUInt64LE();
  }

  /** Goes on after the call that it stands before, as though that had returned this. */
  skipCall(length: number, result: bigint): void {
    this.gdb.setRegister(Register.AX, result);
    // A 32-bit kernel returns a DMA address of 64 bits in two registers.
    this.gdb.setRegister(Register.DX, result);
    this.skip(length);
    // A breakpoint there has yet to be met.
    this.at = 0;
  }

  /** Goes on at another place in the same code segment. */
  jump(ip: number): void {
    this.gdb.setRegister(Register.IP, BigInt(ip));
    this.at = 0;
  }

  /** Runs one instruction, with interrupts held back. */
  step(): Promise<void> {
    return this.gdb.step(this.thread);
  }

  private skip(length: number): void {
    this.onSkip?.(this.at, parseInt(this.thread, 16) - 1);
    this.gdb.setRegister(Register.IP, this.registers.get(Register.IP) + BigInt(length));
  }

  /** Gets past the breakpoint that it stands at. A step is a stop of its own, so it is avoided where it can be. */
  private async pass(): Promise<void> {
    const { gdb, at } = this;
    const address = this.widen(at);
    if (!this.skippable.has(at)) {
      const code = (await gdb.read('virtual', address, 5)).toString('hex');
      this.skippable.set(at, (NO_OPERATION.exec(code)?.[0].length ?? 0) / 2);
    }
    const length = this.skippable.get(at);
    if (length) return this.skip(length);
    gdb.setBreakpoint(address, false);
    await this.step();
    gdb.setBreakpoint(address, true);
  }
}
