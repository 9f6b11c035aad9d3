import { memory, type Fields } from './state.ts';

/** One bit, or the highest and lowest bit of a run. */
export type Field = number | readonly [high: number, low: number];

/** One row of a register table. The same row drives the model and names the bits in traces, page and docs. */
export interface Register {
  readonly name: string;
  readonly offset: number;
  /** In bytes. */
  readonly width: number;
  readonly about: string;
  readonly reset?: number;
  /** The bits that store what is written. Left out, the register is read-only. */
  readonly writable?: number;
  /** The bits that a written 1 clears. */
  readonly clearable?: number;
  /** A `counter` loses the bytes that are read. `setup` can be written only while the device is held in reset. */
  readonly kind?: 'counter' | 'setup';
  /** A soft reset leaves it alone. */
  readonly kept?: boolean;
  readonly fields?: Readonly<Record<string, Field>>;
}

export type RegisterTable = Readonly<Record<string, Register>>;

/** Gives each row its key as its name. */
export function registerTable<const Rows extends Record<string, Omit<Register, 'name'>>>(
  rows: Rows,
): { readonly [Name in keyof Rows]: Rows[Name] & Register } {
  const named = Object.entries(rows).map(([name, row]) => [name, { name, ...row }]);
  return Object.fromEntries(named) as { [Name in keyof Rows]: Rows[Name] & Register };
}

export function byOffset(table: RegisterTable): Register[] {
  return Object.values(table).sort((a, b) => a.offset - b.offset);
}

function fieldMask(field: Field): number {
  const [high, low] = typeof field === 'number' ? [field, field] : field;
  return 2 ** (high + 1) - 2 ** low;
}

export function fieldValue(value: number, field: Field): number {
  return (value & fieldMask(field)) >>> (typeof field === 'number' ? field : field[1]);
}

/** A register's fields as masks. */
export function masksOf<Name extends string>({
  fields,
}: {
  fields: Record<Name, Field>;
}): Record<Name, number> {
  const masks = Object.entries<Field>(fields).map(([name, field]) => [name, fieldMask(field) | 0]);
  return Object.fromEntries(masks) as Record<Name, number>;
}

/** A register's value among the bytes of its block. */
export function valueIn(bytes: Buffer, { offset, width }: Register): number {
  return bytes.readUIntLE(offset, width);
}

/** The all-ones value of an access, which is what a bus reads where nothing answers. */
export function allOnes(width: number): number {
  return 0xffffffff >>> (32 - 8 * width);
}

function byteOf(value: number, index: number): number {
  return Math.floor(value / 256 ** index) & 0xff;
}

/** The bytes behind a register table. Any access is split by byte lane; gaps read 0 and ignore writes. */
export class RegisterFile {
  static readonly SAVED: Fields = { bytes: memory };
  readonly bytes: Buffer;
  private readonly owners: (Register | undefined)[];
  private readonly writable: Uint8Array;
  private readonly clearable: Uint8Array;

  constructor(
    private readonly table: RegisterTable,
    size: number,
  ) {
    this.bytes = Buffer.alloc(size);
    this.owners = new Array<Register | undefined>(size).fill(undefined);
    this.writable = new Uint8Array(size);
    this.clearable = new Uint8Array(size);
    for (const register of Object.values(table)) {
      for (let i = 0; i < register.width; i++) {
        this.owners[register.offset + i] = register;
        this.writable[register.offset + i] = byteOf(register.writable ?? 0, i);
        this.clearable[register.offset + i] = byteOf(register.clearable ?? 0, i);
      }
    }
    this.reset('hard');
  }

  reset(kind: 'hard' | 'soft'): void {
    for (const register of Object.values(this.table)) {
      if (kind === 'hard' || !register.kept) this.set(register, register.reset ?? 0);
    }
  }

  registerAt(offset: number): Register | undefined {
    return this.owners[offset];
  }

  /** The device's own view: no masks and no side effects. */
  get(register: Register): number {
    return register.width === 1
      ? this.bytes[register.offset]
      : this.bytes.readUIntLE(register.offset, register.width);
  }

  set(register: Register, value: number): void {
    this.bytes.writeUIntLE(value, register.offset, register.width);
  }

  read(offset: number, width: number): number {
    let value = 0;
    for (let i = 0; i < width && offset + i < this.bytes.length; i++) {
      value |= this.bytes[offset + i] << (8 * i);
      if (this.owners[offset + i]?.kind === 'counter') this.bytes[offset + i] = 0;
    }
    return value >>> 0;
  }

  write(offset: number, width: number, value: number): void {
    for (let i = 0; i < width; i++) this.writeByte(offset + i, (value >>> (8 * i)) & 0xff);
  }

  writeByte(offset: number, value: number): void {
    if (offset >= this.bytes.length) return;
    const writable = this.writable[offset];
    const kept = this.bytes[offset] & ~writable & ~(value & this.clearable[offset]);
    this.bytes[offset] = kept | (value & writable);
  }
}

/** Upper-case digits with no prefix, as data sheets write them. */
export function hex(value: number, digits = 8): string {
  return (value >>> 0).toString(16).toUpperCase().padStart(digits, '0');
}
