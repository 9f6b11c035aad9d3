import { GrowingFile } from './growing-file.ts';
import type { GdbStub } from '../qemu/gdb.ts';

/** It logs nothing, but keeps the file open. */
const QUIET = 'page';
/** Each block as it begins, its instructions the first time, and each interrupt. */
const VERBOSE = 'exec,nochain,in_asm,int';
const BLOCK = /^Trace \d+: \S+ \[(\w+)\/(\w+)\/(\w+)/;
const INSTRUCTION = /^0x(\w+): {2}((?:\w\w ?)+?)(?: {2,}(.*))?$/;
const PORT_ACCESS = /^(rep )?(in|out)s?[bwl]? /;
const Flag = { PROTECTED: 0x80, V86: 0x20000 };
const MAX_DEPTH = 64;
const MAX_CALLERS = 3;
const SHOWN_INSTRUCTIONS = 5;

interface Instruction {
  /** Linear, in hex. */
  address: string;
  length: number;
  text: string;
}

interface Block {
  address: string;
  segment: string;
  flags: string;
}

/** An instruction of the guest's. */
export interface Site {
  /** The low 32 bits of its linear address, and of the next instruction's. */
  address: number;
  next: number;
  is64Bit: boolean;
  /** As the system's own debugger would print its address. */
  name: string;
  /** The instructions that lead up to it, and itself, each with its address. */
  code: [name: string, text: string][];
}

/** Which code of any guest's is running, from QEMU's log of its blocks. It is slow, so it can be on for single turns. */
export class BlockLog {
  readonly qemuArguments: string[];
  private readonly file: GrowingFile;
  private readonly instructions = new Map<string, Instruction[]>();
  private translated?: Instruction[];
  private partial = '';
  private current?: Block;
  /** The blocks whose calls have not returned. An interrupt leaves a gap. */
  private stack: (Block | undefined)[] = [];
  private on = false;

  constructor(path: string) {
    this.file = new GrowingFile(path);
    this.qemuArguments = ['-d', QUIET, '-D', path];
  }

  /** Call while the guest stands. Logging does not change what it does. */
  async turn(gdb: GdbStub, on: boolean): Promise<void> {
    if (this.on) this.read();
    this.file.discardRead();
    if (on === this.on) return;
    this.on = on;
    this.stack = [];
    this.current = undefined;
    await gdb.monitor(`log ${on ? VERBOSE : QUIET}`);
  }

  /** While the guest waits for the card: the instruction that is making the access, and then its callers. */
  sites(): Site[] {
    if (!this.on) return [];
    this.read();
    if (!this.current) return [];
    // An `in` or `out` ends its block, and an access to memory is made a block of its own.
    const isPort = PORT_ACCESS.test(this.instructions.get(this.current.address)?.at(-1)?.text ?? '');
    const callers = this.stack.slice(this.stack.lastIndexOf(undefined) + 1).slice(-MAX_CALLERS) as Block[];
    return [this.siteIn(this.current, isPort), ...callers.reverse().map((block) => this.siteIn(block, true))];
  }

  close(): void {
    this.file.close();
  }

  private siteIn({ address, segment, flags }: Block, atEnd: boolean): Site {
    const all = this.instructions.get(address) ?? [{ address, length: 0, text: '' }];
    const shown = atEnd ? all.slice(-SHOWN_INSTRUCTIONS) : all.slice(0, 1);
    const base = parseInt(segment, 16);
    const isReal = (parseInt(flags, 16) & (Flag.PROTECTED | Flag.V86)) !== Flag.PROTECTED;
    const word = (value: number): string => value.toString(16).toUpperCase().padStart(4, '0');
    const nameOf = (linear: string): string =>
      isReal ? `${word(base >> 4)}:${word(parseInt(linear, 16) - base)}` : linear.padStart(8, '0');
    const last = shown[shown.length - 1];
    const low = parseInt(last.address.slice(-8), 16);
    return {
      address: low,
      next: low + last.length,
      is64Bit: last.address.length > 8,
      name: nameOf(last.address),
      code: shown.map((instruction) => [nameOf(instruction.address), instruction.text]),
    };
  }

  private read(): void {
    const lines = (this.partial + this.file.read()).split('\n');
    this.partial = lines.pop() ?? '';
    for (const line of lines) {
      if (line.startsWith('Trace')) this.begin(line);
      else if (line.startsWith('IN:')) this.translated = [];
      else if (this.translated) this.translate(this.translated, line);
      // The block was left before its end, or never begun.
      else if (line.startsWith('Stopped') || line.startsWith('cpu_io')) this.current = undefined;
      else if (line.startsWith('Servicing hardware')) {
        this.end();
        this.stack.push(undefined);
      }
    }
  }

  private translate(block: Instruction[], line: string): void {
    const [, address, bytes, text] = INSTRUCTION.exec(line.trimEnd()) ?? [];
    const length = bytes?.trim().split(' ').length;
    if (text) block.push({ address: address.replace(/^0+/, ''), length, text: text.replace(/\s+/g, ' ') });
    else if (address && block.length > 0) block[block.length - 1].length += length;
    if (line !== '') return;
    this.translated = undefined;
    // A block is translated again, cut short, whenever a timer is due in the middle of it.
    const known = this.instructions.get(block.at(0)?.address ?? '') ?? [];
    const isPart = block.every((instruction, i) => instruction.text === known.at(i)?.text);
    if (!isPart) this.instructions.set(block[0].address, block);
  }

  private begin(line: string): void {
    this.end();
    const [, segment, address, flags] = BLOCK.exec(line) ?? [];
    if (address) this.current = { address: address.replace(/^0+/, ''), segment, flags };
  }

  private end(): void {
    const { current, stack } = this;
    this.current = undefined;
    const text = (current && this.instructions.get(current.address)?.at(-1)?.text) ?? '';
    if (/^l?call/.test(text)) stack.push(current);
    else if (/^int /.test(text)) stack.push(undefined);
    else if (/^l?ret/.test(text) && stack.at(-1)) stack.pop();
    else if (text.startsWith('iret')) stack.length = Math.max(0, stack.lastIndexOf(undefined));
    if (stack.length > MAX_DEPTH) stack.shift();
  }
}
