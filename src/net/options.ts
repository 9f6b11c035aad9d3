const TRUE = ['on', 'yes', 'true', 'y'];
const FALSE = ['off', 'no', 'false', 'n'];

export const quote = (text: string): string => JSON.stringify(text);

export function parsePort(text: string, what: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) >= 1 && Number(text) <= 65535) return Number(text);
  throw new Error(`${what} must be a port from 1 to 65535, not ${quote(text)}`);
}

/** QEMU's `type,key=value,…` syntax. Each option is taken out as it is read, so what is left is unknown. */
export class Options {
  readonly type: string;
  private entries: [key: string, value: string][];
  private readonly known: string[] = [];

  constructor(text: string) {
    if (text.includes('\0')) throw new Error('it contains a NUL character');
    // A doubled comma is a comma, and a key alone means on.
    const parts = (text.match(/(?:[^,]|,,)+/g) ?? []).map((part) => part.replaceAll(',,', ','));
    this.entries = parts.map((part, position) => {
      const equals = part.indexOf('=');
      if (equals >= 0) return [part.slice(0, equals), part.slice(equals + 1)];
      return position === 0 ? ['type', part] : [part, 'on'];
    });
    this.type = this.text('type') ?? '';
    // There is only one backend, so it needs no name, but a line copied from QEMU has one.
    this.text('id');
    this.known.length = 0;
  }

  all(key: string): string[] {
    this.known.push(key);
    const values = this.entries.filter(([other]) => other === key).map(([, value]) => value);
    this.entries = this.entries.filter(([other]) => other !== key);
    if (values.includes('')) throw new Error(`${key}= needs a value`);
    return values;
  }

  /** As in QEMU, the last one counts. */
  text(key: string): string | undefined {
    return this.all(key).at(-1);
  }

  required(key: string): string {
    const value = this.text(key);
    if (value === undefined) throw new Error(`${this.type} needs ${key}=`);
    return value;
  }

  flag(key: string): boolean | undefined {
    const value = this.text(key);
    if (value === undefined) return undefined;
    if (TRUE.includes(value) || FALSE.includes(value)) return TRUE.includes(value);
    throw new Error(`${key} must be on or off, not ${quote(value)}`);
  }

  count(key: string): number | undefined {
    const value = this.text(key);
    if (value === undefined) return undefined;
    if (/^\d{1,6}$/.test(value)) return Number(value);
    throw new Error(`${key} must be a whole number below a million, not ${quote(value)}`);
  }

  refuseRest(): void {
    if (this.entries.length === 0) return;
    const offer = this.known.length > 0 ? `it takes ${this.known.join(', ')}` : 'it takes none';
    throw new Error(`${this.type} has no option ${quote(this.entries[0][0])}; ${offer}`);
  }
}
