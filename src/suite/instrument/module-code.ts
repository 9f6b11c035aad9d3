import { createHash } from 'node:crypto';
import { Elf, type ElfSymbol, type Relocation, type Section } from '../../guest/linux/elf.ts';

const Opcode = { CALL: 0xe8, JUMP: 0xe9, SHORT_JUMP: 0xeb, RETURN: 0xc3, INDIRECT: 0xff, CS: 0x2e };
/** The length of a call or a jump with a distance of 32 bits. */
export const CALL_SIZE = 5;
/** A function that this many places call does what it is told, and decides nothing. */
export const MANY_CALLERS = 6;
/** `ndo_start_xmit` has had this place in `net_device_ops` ever since there has been one. */
const TRANSMIT_SLOT = 4;

/** A function, or a part of one that the compiler has moved away. */
export interface Part {
  symbol: string;
  /** Without what the compiler adds to the name of a function's part or copy. */
  name: string;
  start: number;
  size: number;
  /** It begins where its function is entered. */
  isEntry: boolean;
}

/** What an instruction does to the flow of control. A `target` is a position, or a function of the kernel's. */
export type Flow =
  | { kind: 'call' | 'jump'; target: number | string }
  | { kind: 'indirect-call' | 'indirect-jump' | 'return' | 'other' };

/** A module's code. A position in it is an offset, as though its sections lay one after another. */
export class ModuleCode {
  readonly elf: Elf;
  readonly sections: { section: Section; start: number }[] = [];
  readonly relocations: Relocation[];
  readonly parts: Part[];
  readonly size: number;
  private readonly symbols: ElfSymbol[];
  private readonly bytes: Buffer;
  private readonly partAt: (Part | undefined)[];
  private readonly relocationAt = new Map<number, Relocation>();
  private readonly flows: (Flow | undefined)[];

  constructor(file: Buffer) {
    const elf = (this.elf = new Elf(file));
    let size = 0;
    for (const section of elf.sections.filter(({ executable, bytes }) => executable && bytes.length > 0)) {
      this.sections.push({ section, start: size });
      size += section.bytes.length;
    }
    this.size = size;
    this.bytes = Buffer.concat(this.sections.map(({ section }) => section.bytes));
    this.symbols = elf.symbols();
    this.relocations = elf.relocations(this.symbols);
    for (const relocation of this.relocations) {
      const position = this.positionOf(relocation.section, relocation.offset);
      if (position !== undefined) this.relocationAt.set(position, relocation);
    }
    this.parts = this.symbols.flatMap(({ name, section, offset, size, isFunction }) => {
      const start = this.positionOf(section, offset);
      if (!isFunction || start === undefined || /^(__pfx_|__cfi_)/.test(name)) return [];
      return { symbol: name, name: name.replace(/\..*/, ''), start, size, isEntry: !name.includes('.cold') };
    });
    // Local names come first, and say more than their aliases `init_module` and `cleanup_module`.
    this.parts = this.parts.filter((part) => this.parts.find(({ start }) => start === part.start) === part);
    this.partAt = new Array<Part | undefined>(size).fill(undefined);
    for (const part of this.parts) this.partAt.fill(part, part.start, part.start + part.size);
    this.flows = new Array<Flow | undefined>(size).fill(undefined);
  }

  get functions(): string[] {
    return [...new Set(this.parts.map(({ name }) => name))].sort();
  }

  /** The function that the system calls to send a frame. */
  get transmit(): Part | undefined {
    const slot = (TRANSMIT_SLOT * this.elf.bits) / 8;
    const tables = this.symbols.filter(({ name }) => /(netdev|net_device|ndo)_?ops|^operations$/.test(name));
    const entry = this.relocations.find(({ section, offset }) =>
      tables.some((table) => table.section === section && table.offset + slot === offset),
    );
    return (
      entry && this.part(this.positionOf(entry.symbol.section, entry.symbol.offset + entry.addend) ?? -1)
    );
  }

  /** Whether a table such as `net_device_ops` names it, so that the system calls it when it wants something. */
  isInTable({ start }: Part): boolean {
    return this.relocations.some(
      ({ section, symbol, addend }) =>
        /^\.(ro)?data/.test(section.name) &&
        this.positionOf(symbol.section, symbol.offset + addend) === start,
    );
  }

  part(position: number): Part | undefined {
    return this.partAt[position];
  }

  positionOf(section: Section | undefined, offset: number): number | undefined {
    const found = this.sections.find((candidate) => candidate.section === section);
    return found && found.start + offset;
  }

  /** Whether it is surely in the middle of an instruction, however the kernel patches the code. */
  isInsideInstruction(position: number): boolean {
    return this.relocationAt.get(position)?.symbol.name.includes('thunk') === false;
  }

  /** The places that call these functions of the kernel's, or end by jumping to them. */
  callsTo(names: readonly string[]): { position: number; callee: string }[] {
    return [...this.relocationAt].flatMap(([at, { symbol }]) =>
      names.includes(symbol.name) && [Opcode.CALL, Opcode.JUMP].includes(this.bytes[at - 1])
        ? { position: at - 1, callee: symbol.name }
        : [],
    );
  }

  /** How many places call each function directly, by its name. */
  countCallers(): Map<string, number> {
    const counts = new Map<string, number>();
    for (let position = 0; position + CALL_SIZE <= this.size; position++) {
      const name = this.functionCalledAt(position)?.name;
      if (name) counts.set(name, (counts.get(name) ?? 0) + 1);
    }
    return counts;
  }

  /** A digest of each function that does not change when other code moves. */
  digests(): Record<string, string> {
    const digest = (name: string): string => {
      const hash = createHash('sha1');
      for (const { start, size } of this.parts.filter((part) => part.name === name)) {
        for (let at = start; at < start + size;) {
          const [callee, relocation] = [this.functionCalledAt(at), this.relocationAt.get(at)];
          hash.update(
            callee?.name ?? relocation?.symbol.name.replace(/\.\d+$/, '') ?? this.bytes.subarray(at, at + 1),
          );
          at += callee ? CALL_SIZE : relocation ? 4 : 1;
        }
      }
      return hash.digest('hex').slice(0, 8);
    };
    return Object.fromEntries(this.functions.map((name) => [name, digest(name)]));
  }

  /** Of the instruction that begins there. */
  flow(position: number): Flow {
    return (this.flows[position] ??= this.decode(position));
  }

  private functionCalledAt(position: number): Part | undefined {
    const opcode = this.bytes[position];
    const flow = (opcode === Opcode.CALL || opcode === Opcode.JUMP) && this.decode(position);
    const callee = flow && 'target' in flow && typeof flow.target === 'number' && this.part(flow.target);
    return callee && callee.isEntry && callee.start === flow.target ? callee : undefined;
  }

  private decode(position: number): Flow {
    const { bytes } = this;
    const hasPrefix = bytes[position] === Opcode.CS || (this.elf.bits === 64 && bytes[position] >> 4 === 4);
    const at = position + Number(hasPrefix);
    const opcode = bytes[at];
    if (opcode === Opcode.RETURN) return { kind: 'return' };
    if (opcode === Opcode.SHORT_JUMP) return { kind: 'jump', target: at + 2 + bytes.readInt8(at + 1) };
    // Calls through a fixed address go to the kernel's paravirtual operations.
    if (opcode === Opcode.INDIRECT && bytes[at + 1] !== 0x15) {
      const operation = (bytes[at + 1] >> 3) & 7;
      return { kind: operation === 2 ? 'indirect-call' : operation === 4 ? 'indirect-jump' : 'other' };
    }
    if ((opcode !== Opcode.CALL && opcode !== Opcode.JUMP) || at + CALL_SIZE > this.size)
      return { kind: 'other' };
    const kind = opcode === Opcode.CALL ? 'call' : 'jump';
    const relocation = this.relocationAt.get(at + 1);
    if (!relocation) return { kind, target: at + CALL_SIZE + bytes.readInt32LE(at + 1) };
    const { symbol, addend } = relocation;
    if (symbol.name.includes('indirect_thunk')) return { kind: `indirect-${kind}` };
    return { kind, target: this.positionOf(symbol.section, symbol.offset + addend + 4) ?? symbol.name };
  }
}
