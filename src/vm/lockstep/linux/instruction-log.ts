import type { Booted } from './boot.ts';
import { GrowingFile } from '../growing-file.ts';
import type { Processor } from '../processor.ts';

const PAGE = 4096;
/** Modules lie between the kernel's own code and this. */
const TOP = 0xfeffffff;
const [TRACE, STOPPED, SLASH, NEWLINE, COLON] = Buffer.from('TS/\n:');
/** A line reads `Trace 0: HOST [BASE/ADDRESS/…`, with an address of 16 digits. */
const CPU_AT = 'Trace '.length;
const NONE: Buffer = Buffer.of();
const DIGITS = Uint8Array.from({ length: 128 }, (_, code) => parseInt(String.fromCharCode(code), 16) || 0);

/**
 * Every instruction of a module's that the guest runs, from QEMU's log of the blocks that it starts. On a page
 * that has a breakpoint each instruction is a block, so each of the module's pages gets one that is never met.
 */
export class InstructionLog {
  readonly qemuArguments: string[];
  private readonly file: GrowingFile;
  private partial = NONE;
  /** A line that begins `Stopped` takes the one before it back, so each is handed on only when the next has come. */
  private last = { cpu: 0, address: 0 };

  constructor(path: string, { bits, symbols }: Booted) {
    this.file = new GrowingFile(path);
    const high = bits === 64 ? 'ffffffff' : '';
    const range = [symbols.textEnd, TOP].map((address) => `0x${high}${address.toString(16)}`).join('..');
    this.qemuArguments = ['-d', 'exec', '-dfilter', range, '-D', path];
  }

  /** `unused` says whether no instruction begins at an address. Returns the way to stop. */
  static follow(
    processor: Processor,
    start: number,
    size: number,
    unused: (address: number) => boolean,
  ): () => void {
    const removers: (() => void)[] = [];
    for (let page = start - (start % PAGE); page < start + size; page += PAGE) {
      let address = Math.max(page, start);
      while (address < page + PAGE - 1 && !unused(address)) address++;
      removers.push(processor.breakAt(address, () => {}));
    }
    return () => removers.forEach((remove) => remove());
  }

  /** Call only while the guest stands or waits for the card. */
  read(take: (address: number, cpu: number) => void): void {
    const { last } = this;
    this.file.drain((chunk, length) => {
      const bytes =
        this.partial.length > 0 ? Buffer.concat([this.partial, chunk.subarray(0, length)]) : chunk;
      const size = this.partial.length + length;
      let at = 0;
      for (let end; at < size && (end = bytes.indexOf(NEWLINE, at)) >= 0 && end < size; at = end + 1) {
        if (bytes[at] === STOPPED) last.address = 0;
        if (bytes[at] !== TRACE) continue;
        if (last.address !== 0) take(last.address, last.cpu);
        let [cpu, address, next] = [0, 0, at + CPU_AT];
        while (next < end && bytes[next] !== COLON) cpu = 10 * cpu + DIGITS[bytes[next++]];
        while (next < end && bytes[next] !== SLASH) next++;
        for (let digit = 9; digit <= 16; digit++) address = 16 * address + DIGITS[bytes[next + digit]];
        last.cpu = cpu;
        last.address = address;
      }
      this.partial = at < size ? Buffer.from(bytes.subarray(at, size)) : NONE;
    });
    if (last.address !== 0) take(last.address, last.cpu);
    last.address = 0;
  }

  /** Call only after `read`, while the guest stands. */
  discardRead(): void {
    this.file.discardRead();
  }

  close(): void {
    this.file.close();
  }
}
