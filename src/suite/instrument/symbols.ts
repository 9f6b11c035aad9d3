import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { Elf } from '../../guest/linux/elf.ts';
import { findProgram } from '../../host/spawn.ts';
import type { Place } from '../report/types.ts';

const MAX_FILE = 1 << 30;
/** An address that lies further past the last symbol is in code that the file does not know, such as a module's. */
const MAX_FUNCTION = 0x4000;
/** A line of System.map, `nm`, /proc/kallsyms or /proc/ksyms. */
const MAP_LINE = /^[ \t]*(?:0x)?([\da-f]{4,16})[ \t]+(?:([a-z?])[ \t]+)?([\w.$@]+)/gim;

interface Symbol {
  name: string;
  /** Its low 32 bits. */
  address: number;
  size: number;
}

/** The names of a system's functions, from an ELF file or a map. */
export class Symbols {
  private readonly places = new Map<number, (Place & { offset: number }) | undefined>();

  private constructor(
    private readonly symbols: Symbol[],
    /** The file, if it is one that gdb can load. */
    readonly elf?: string,
    private readonly hasLines = false,
  ) {}

  static read(path: string): Symbols {
    const name = JSON.stringify(path);
    const file = statSync(path, { throwIfNoEntry: false });
    if (!file?.isFile()) throw new Error(`there is no file ${name}; check the path`);
    if (file.size > MAX_FILE)
      throw new Error(`${name} has over ${MAX_FILE >> 30} GiB; give the output of nm for it`);
    const bytes = readFileSync(path);
    const elf = bytes.toString('latin1', 0, 4) === '\x7fELF' ? new Elf(bytes) : undefined;
    const symbols = elf
      ? elf
          .symbols()
          .flatMap(({ name, offset: address, size, section }) =>
            name && section?.executable ? { name, address, size } : [],
          )
      : [...legacyHookDecode(bytes).matchAll(MAP_LINE)].flatMap(([, address, kind = 't', name]) =>
          /[tw]/i.test(kind) ? { name, address: parseInt(address.slice(-8), 16), size: 0 } : [],
        );
    if (!symbols.some(({ address }) => address > 0))
      throw new Error(
        `${name} has no addresses of functions; give an ELF kernel that is not stripped, or a map such as System.map`,
      );
    const hasLines =
      elf?.sections.some((section) => section.name === '.debug_line') && findProgram('addr2line');
    return new Symbols(
      symbols.sort((one, other) => one.address - other.address),
      elf && path,
      Boolean(hasLines),
    );
  }

  /** `is64Bit` says that the address lies in the top of a 64-bit space. */
  placeOf(address: number, is64Bit: boolean): (Place & { offset: number }) | undefined {
    if (!this.places.has(address)) this.places.set(address, this.find(address, is64Bit));
    return this.places.get(address);
  }

  private find(address: number, is64Bit: boolean): (Place & { offset: number }) | undefined {
    const symbol = this.symbols.findLast((candidate) => candidate.address <= address);
    const offset = address - (symbol?.address ?? 0);
    if (!symbol || offset >= (symbol.size || MAX_FUNCTION)) return undefined;
    const place = { function: symbol.name, offset };
    if (!this.hasLines) return place;
    // The guest waits meanwhile, and a driver has only so many places.
    const args = ['-i', '-e', this.elf ?? '', `${is64Bit ? 'ffffffff' : ''}${address.toString(16)}`];
    const [, file, line] =
      /^(.+):([1-9]\d*).*\n$/m.exec(
        execFileSync('addr2line', args, { encoding: 'utf8' })
          .split(/(?<=\n)/)
          .at(-1) ?? '',
      ) ?? [];
    return file ? { ...place, file: basename(file), line: Number(line) } : place;
  }
}
