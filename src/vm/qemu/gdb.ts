import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

/** QEMU takes packets of 4096 characters, two for each byte. */
const MAX_TRANSFER = 1024;

/** The order of x86-64's registers in QEMU's stub. A 32-bit guest has the same, with the upper halves clear. */
export const Register = { AX: 0, CX: 2, DX: 3, SI: 4, DI: 5, SP: 7, R8: 8, R9: 9, IP: 16 } as const;
const FLAGS_OFFSET = 17 * 8;
const CS_OFFSET = FLAGS_OFFSET + 4;
const INTERRUPT_FLAG = 0x200;

type Space = 'physical' | 'virtual';

/** A request or reply as it goes on the socket. */
export function packet(text: string): string {
  let sum = 0;
  for (let i = 0; i < text.length; i++) sum += text.charCodeAt(i);
  return `$${text}#${(sum & 0xff).toString(16).padStart(2, '0')}`;
}

/** A stopped processor's registers. */
export class Registers {
  constructor(readonly bytes: Buffer) {}

  get(register: number): bigint {
    return this.bytes.readBigUInt64LE(8 * register);
  }

  /** Its low 32 bits. */
  get ip(): number {
    return this.bytes.readUInt32LE(8 * Register.IP);
  }

  get cs(): number {
    return this.bytes.readUInt16LE(CS_OFFSET);
  }

  get interruptsOn(): boolean {
    return (this.bytes.readUInt32LE(FLAGS_OFFSET) & INTERRUPT_FLAG) !== 0;
  }
}

/**
 * A client of QEMU's gdb stub. Requests may be made without awaiting the one before, but none while the guest
 * runs: any byte would stop it.
 */
export class GdbStub {
  /** The part of the last stop's reply that names a watchpoint, if one was met. */
  watched?: string;
  private readonly waiting: { resolve: (reply: string) => void; reject: (error: Error) => void }[] = [];
  private received = '';
  private unsent = '';
  private printed = '';
  private physical = false;

  private constructor(private readonly socket: Socket) {
    socket.setEncoding('latin1').on('data', (text: string) => this.take(text));
    socket.on('error', () => {}).on('close', () => this.abandon());
  }

  static async connect(path: string): Promise<GdbStub> {
    const socket = connect({ path });
    await once(socket, 'connect');
    return new GdbStub(socket);
  }

  /** Does nothing, but QEMU's main loop has had a turn once it returns. */
  async ping(): Promise<void> {
    await this.ask('qC');
  }

  async registers(): Promise<Registers> {
    return new Registers(Buffer.from(await this.ask('g'), 'hex'));
  }

  setRegister(register: number, value: bigint): void {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
    this.tell(`P${register.toString(16)}=${bytes.toString('hex')}`);
  }

  /** Returns no bytes where nothing is mapped. */
  async read(space: Space, address: bigint, length: number): Promise<Buffer> {
    this.select(space);
    const parts = [];
    for (let at = 0; at < length; at += MAX_TRANSFER)
      parts.push(
        this.ask(
          `m${(address + BigInt(at)).toString(16)},${Math.min(MAX_TRANSFER, length - at).toString(16)}`,
        ),
      );
    const reply = (await Promise.all(parts)).join('');
    return Buffer.from(reply.length === 2 * length ? reply : '', 'hex');
  }

  write(space: Space, address: number, bytes: Buffer): void {
    this.select(space);
    for (let at = 0; at < bytes.length; at += MAX_TRANSFER) {
      const part = bytes.subarray(at, at + MAX_TRANSFER);
      this.tell(`M${(address + at).toString(16)},${part.length.toString(16)}:${part.toString('hex')}`);
    }
  }

  /** Runs a command of QEMU's human monitor, and returns what it prints. */
  monitor(command: string): Promise<string> {
    return this.ask(`qRcmd,${Buffer.from(command).toString('hex')}`);
  }

  /** A hardware breakpoint, which leaves the guest's code as it is. */
  setBreakpoint(address: bigint, set: boolean): void {
    this.tell(`${set ? 'Z' : 'z'}1,${address.toString(16)},1`);
  }

  /**
   * Lets the guest run, and returns the processor that stopped it. A monitor command, which must print nothing,
   * is done in the same turn of QEMU's main loop, and so before the guest's first instruction.
   */
  async resume(command?: string): Promise<string> {
    if (command) this.monitor(command).catch(() => {});
    const reply = await this.ask('c');
    this.watched = /[ar]?watch:\w+;/.exec(reply)?.[0];
    return /thread:([^;]+)/.exec(reply)?.[1] ?? '1';
  }

  /** Runs one instruction of that processor's, with interrupts held back. */
  async step(thread: string): Promise<void> {
    await this.ask(`vCont;s:${thread}`);
  }

  /** Passes on a request of another debugger's. */
  relay(request: string): Promise<string> {
    this.select('virtual');
    return this.ask(request);
  }

  private select(space: Space): void {
    if (this.physical === (space === 'physical')) return;
    this.physical = !this.physical;
    this.tell(`Qqemu.PhyMemMode:${Number(this.physical)}`);
  }

  /** A failure shows in the next request that is awaited. */
  private tell(request: string): void {
    this.ask(request).catch(() => {});
  }

  /** Requests that are made together share one write. */
  private ask(request: string): Promise<string> {
    if (this.unsent === '') queueMicrotask(() => this.flush());
    this.unsent += packet(request);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private flush(): void {
    if (this.socket.destroyed) this.abandon();
    else this.socket.write(this.unsent, 'latin1');
    this.unsent = '';
  }

  private take(text: string): void {
    this.received += text;
    for (let end; (end = this.received.indexOf('#')) >= 0 && end + 3 <= this.received.length;) {
      const reply = this.received.slice(this.received.indexOf('$') + 1, end);
      this.received = this.received.slice(end + 3);
      if (reply[0] === 'O' && reply !== 'OK') this.printed += Buffer.from(reply.slice(1), 'hex').toString();
      // These say that QEMU is ending.
      else if (!/^[WX]/.test(reply)) {
        this.waiting.shift()?.resolve(this.printed || reply);
        this.printed = '';
      }
    }
  }

  private abandon(): void {
    for (const { reject } of this.waiting.splice(0)) reject(new Error('QEMU ended'));
  }
}
