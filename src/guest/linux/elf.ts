/** As much of ELF as a kernel module needs, for x86 in both widths. */

const SectionType = { SYMBOLS: 2, RELA: 4, NO_BITS: 8, REL: 9 };
const SectionFlag = { ALLOC: 2, EXECUTE: 4 };
const FUNCTION = 2;
/** The types that store an address, and those that store a distance. Both widths number them alike. */
const ABSOLUTE = [1, 10, 11];
const RELATIVE = [2, 4];

export interface Section {
  index: number;
  name: string;
  /** It is loaded into memory. */
  allocated: boolean;
  executable: boolean;
  bytes: Buffer;
}

export interface ElfSymbol {
  name: string;
  /** Left out for one that another file defines. */
  section?: Section;
  offset: number;
  size: number;
  isFunction: boolean;
}

/** At `offset` in `section` goes the symbol's address plus `addend`, less that place's own if `relative`. */
export interface Relocation {
  section: Section;
  offset: number;
  symbol: ElfSymbol;
  addend: number;
  relative: boolean;
}

interface Header {
  type: number;
  flags: number;
  link: number;
  info: number;
  nameAt: number;
  bytes: Buffer;
}

const stringAt = (table: Buffer, at: number): string => table.toString('latin1', at, table.indexOf(0, at));

function rows(table: Buffer, size: number): Buffer[] {
  return Array.from({ length: table.length / size }, (_, i) => table.subarray(i * size, (i + 1) * size));
}

export class Elf {
  readonly bits: 32 | 64;
  readonly entry: bigint;
  readonly sections: Section[];
  private readonly headers: Header[];
  /** The size of an address in bytes. */
  private readonly word: number;

  constructor(file: Buffer) {
    if (file.toString('latin1', 0, 4) !== '\x7fELF') throw new Error('it is no ELF file');
    this.bits = file[4] === 2 ? 64 : 32;
    const word = (this.word = this.bits / 8);
    this.entry = BigInt(file.readUInt32LE(24));
    const table = file.readUInt32LE(24 + 2 * word);
    const [size, count, names] = [34, 36, 38].map((at) => file.readUInt16LE(at + 3 * word));
    this.headers = rows(file.subarray(table, table + count * size), size).map((row) => {
      const field = (at: number): number => row.readUInt32LE(at);
      const [type, offset] = [field(4), field(8 + 2 * word)];
      const bytes = file.subarray(
        offset,
        type === SectionType.NO_BITS ? offset : offset + field(8 + 3 * word),
      );
      return {
        type,
        flags: field(8),
        link: field(8 + 4 * word),
        info: field(12 + 4 * word),
        nameAt: field(0),
        bytes,
      };
    });
    this.sections = this.headers.map(({ nameAt, flags, bytes }, index) => ({
      index,
      name: stringAt(this.headers[names].bytes, nameAt),
      allocated: (flags & SectionFlag.ALLOC) !== 0,
      executable: (flags & SectionFlag.EXECUTE) !== 0,
      bytes,
    }));
  }

  symbols(): ElfSymbol[] {
    const table = this.headers.find(({ type }) => type === SectionType.SYMBOLS);
    if (!table) return [];
    const wide = this.bits === 64;
    return rows(table.bytes, wide ? 24 : 16).map((row) => ({
      name: stringAt(this.headers[table.link].bytes, row.readUInt32LE(0)),
      section: this.sections[row.readUInt16LE(wide ? 6 : 14) || -1],
      offset: row.readUInt32LE(wide ? 8 : 4),
      size: row.readUInt32LE(wide ? 16 : 8),
      isFunction: (row[wide ? 4 : 12] & 0xf) === FUNCTION,
    }));
  }

  /** Those of the sections that are loaded. */
  relocations(symbols: ElfSymbol[]): Relocation[] {
    const wide = this.bits === 64;
    return this.headers
      .filter(
        ({ type, info }) =>
          [SectionType.REL, SectionType.RELA].includes(type) && this.sections[info].allocated,
      )
      .flatMap(({ type, info, bytes }) => {
        const section = this.sections[info];
        const hasAddend = type === SectionType.RELA;
        return rows(bytes, (hasAddend ? 3 : 2) * this.word).flatMap((row) => {
          const [offset, kind] = [row.readUInt32LE(0), row[this.word]];
          if (!ABSOLUTE.includes(kind) && !RELATIVE.includes(kind)) return [];
          const symbol = symbols[wide ? row.readUInt32LE(12) : row.readUIntLE(5, 3)];
          const addend = hasAddend ? row.readInt32LE(2 * this.word) : section.bytes.readInt32LE(offset);
          return { section, offset, symbol, addend, relative: RELATIVE.includes(kind) };
        });
      });
  }
}
