import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { Register, packet } from '../qemu/gdb.ts';
import type { Lockstep } from './lockstep.ts';

export type Width = 16 | 32 | 64;

/** For each register of gdb's i386, its number in x86-64. Both go on with the flags and six segments. */
const NARROW = [0, 2, 3, 1, 7, 6, 4, 5, Register.IP];
const WIDE = Register.IP + 1;
const SMALL_REGISTERS = 7;
const CTRL_C = '\x03';
const TRAPPED = 'S05';

/**
 * A gdb stub in front of QEMU's. `continue` lets lockstep go on, so the card and the scenario stay in virtual time.
 * The registers have the guest's own width, and in a segment the instruction pointer is its linear address.
 */
export class DebugServer {
  /** gdb has left. */
  ended = false;
  private readonly server: Server;
  private socket?: Socket;
  private received = '';
  private readonly requests: string[] = [];
  private wake?: () => void;
  private readonly breakpoints = new Map<number, () => void>();
  /** gdb awaits the guest's next stop. */
  private running = false;
  private interrupted = false;

  constructor(
    private readonly lockstep: Lockstep,
    private readonly width: Width,
    readonly path: string,
  ) {
    this.server = createServer((socket) => {
      this.socket = socket.setEncoding('latin1');
      socket.on('error', () => {}).on('data', (text: string) => this.take(text));
    }).listen(path);
  }

  /** Whether gdb wants the guest to stop where it stands. */
  get wantsStop(): boolean {
    const { processor } = this.lockstep;
    const atBreakpoint = this.breakpoints.has(processor.at) && !processor.isAtHold;
    return this.interrupted || atBreakpoint || processor.gdb.watched !== undefined;
  }

  /** Serves gdb until it lets the guest go on. `why` is printed there. */
  async stop(why?: string): Promise<void> {
    if (why && this.running) this.print(why);
    const { watched } = this.lockstep.processor.gdb;
    if (this.running) this.send(this.interrupted ? 'S02' : watched ? `T05${watched}` : TRAPPED);
    this.running = this.interrupted = false;
    while (!this.running && !this.ended) {
      const request = this.requests.shift();
      if (request === undefined) await new Promise<void>((resolve) => (this.wake = resolve));
      else await this.answer(request).then((reply) => reply === undefined || this.send(reply));
    }
  }

  /** Tells gdb that the guest has ended. */
  finish(why: string): void {
    if (!this.running) return;
    this.print(why);
    this.send('W00');
  }

  async close(): Promise<void> {
    this.ended = true;
    this.wake?.();
    this.socket?.destroy();
    await once(this.server.close(), 'close');
  }

  private take(text: string): void {
    this.interrupted ||= this.running && text.includes(CTRL_C);
    this.received = (this.received + text).replace(/[^$]*\$([^#]*)#../g, (_, request: string) => {
      this.requests.push(request);
      this.socket?.write('+');
      return '';
    });
    this.wake?.();
  }

  private send(reply: string): void {
    this.socket?.write(packet(reply), 'latin1');
  }

  private print(text: string): void {
    this.send(`O${Buffer.from(`${text}\n`).toString('hex')}`);
  }

  /** An empty reply says that the request is unknown. */
  private async answer(request: string): Promise<string | undefined> {
    const { processor } = this.lockstep;
    const { gdb } = processor;
    const [, kind, rest] = /^(q[A-Za-z]+|[Zz][01]|.?)(.*)/s.exec(request) ?? [];
    switch (kind) {
      case '?':
        return TRAPPED;
      case 'qSupported':
        return 'PacketSize=800';
      case 'qAttached':
        return '1';
      case 'H':
      case 'D':
        return 'OK';
      case 'g':
        return this.registers();
      case 'P':
        return this.setRegister(rest);
      case 'Z0':
      case 'Z1':
      case 'z0':
      case 'z1':
        return this.setBreakpoint(parseInt(rest.split(',')[1].slice(-8), 16), kind[0] === 'Z');
      case 'qRcmd':
        this.print(await gdb.monitor(Buffer.from(rest.slice(1), 'hex').toString()));
        return 'OK';
      case 's':
        if (processor.isAtHold)
          this.print('The driver is held here, so it cannot step; continue lets the rest in');
        else await this.lockstep.step();
        return TRAPPED;
      case 'c':
        this.running = true;
        return undefined;
      default:
        // Memory, and watchpoints.
        return 'mMZz'.includes(kind) && kind !== '' ? gdb.relay(request) : '';
    }
  }

  private async registers(): Promise<string> {
    const { processor } = this.lockstep;
    await processor.look();
    const { bytes } = processor.registers;
    const small = bytes.subarray(8 * WIDE, 8 * WIDE + 4 * SMALL_REGISTERS);
    if (this.width === 64) return Buffer.concat([bytes.subarray(0, 8 * WIDE), small]).toString('hex');
    const narrow = Uint32Array.from(NARROW, (index) =>
      index === Register.IP ? processor.at : bytes.readUInt32LE(8 * index),
    );
    return Buffer.concat([Buffer.from(narrow.buffer), small]).toString('hex');
  }

  private async setRegister(assignment: string): Promise<string> {
    const { processor } = this.lockstep;
    const [number, value] = assignment.split('=');
    const index = parseInt(number, 16);
    if (this.width === 64) return processor.gdb.relay(`P${assignment}`);
    if (index >= NARROW.length)
      return processor.gdb.relay(`P${(index - NARROW.length + WIDE).toString(16)}=${value}`);
    const base = NARROW[index] === Register.IP ? processor.at - processor.registers.ip : 0;
    processor.gdb.setRegister(NARROW[index], BigInt(Buffer.from(value, 'hex').readUInt32LE() - base));
    return 'OK';
  }

  private setBreakpoint(address: number, set: boolean): string {
    this.breakpoints.get(address)?.();
    this.breakpoints.delete(address);
    if (set)
      this.breakpoints.set(
        address,
        this.lockstep.processor.breakAt(address, () => {}),
      );
    return 'OK';
  }
}
