const TRUE = ['on', 'yes', 'true', 'y'];
const FALSE = ['off', 'no', 'false', 'n'];

export const quote = (text: string): string => JSON.stringify(text);

export function parsePort(text: string, what: string, min = 1): number {
  if (/^\d{1,5}$/.test(text) && Number(text) >= min && Number(text) <= 65535) return Number(text);
  throw new Error(`${what} must be a port from ${min} to 65535, not ${quote(text)}`);
}

type Entry = [key: string, value: string];

/** A doubled comma is a comma, and a key alone means on. */
function entriesOfList(text: string): Entry[] {
  const parts = (text.match(/(?:[^,]|,,)+/g) ?? []).map((part) => part.replaceAll(',,', ','));
  return parts.map((part, position) => {
    const equals = part.indexOf('=');
    if (equals >= 0) return [part.slice(0, equals).trim(), part.slice(equals + 1)];
    return position === 0 ? ['type', part.trim()] : [part.trim(), 'on'];
  });
}

/** Nested keys are joined by dots. A repeated option is a list of `{"str": …}`. */
function flatten(key: string, value: unknown): Entry[] {
  if (Array.isArray(value))
    return value.flatMap((item: { str?: unknown } | null) => flatten(key, item?.str ?? item));
  if (typeof value !== 'object' || value === null) return [[key, String(value)]];
  return Object.entries(value).flatMap(([name, inner]) => flatten(key ? `${key}.${name}` : name, inner));
}

function entriesOfJson(text: string): Entry[] {
  try {
    // QEMU takes single quotes too.
    return flatten('', JSON.parse(text.includes('"') ? text : text.replaceAll("'", '"')));
  } catch (cause) {
    throw new Error(`it is not valid JSON; write it like '{"type":"user"}', in single quotes`, { cause });
  }
}

export function entriesOf(text: string): Entry[] {
  return text.trim().startsWith('{') ? entriesOfJson(text) : entriesOfList(text);
}

/** QEMU's `type,key=value,…` syntax, or its JSON. Each option is taken out as it is read, so what is left is unknown. */
export class Options {
  readonly type: string;
  private entries: Entry[];
  private readonly known: string[] = [];

  constructor(text: string) {
    this.entries = entriesOf(text);
    if (this.entries.flat().join().includes('\0')) throw new Error('it contains a NUL character');
    // As for QEMU's -nic, options alone are those of `user`.
    this.type = this.text('type')?.toLowerCase() ?? (this.entries.length > 0 ? 'user' : '');
    // There is only one backend and one model, but a line copied from QEMU names them.
    this.ignore('id', 'name', 'model');
  }

  /** For options of QEMU's that would change nothing here. */
  ignore(...keys: string[]): void {
    this.entries = this.entries.filter(([key]) => !keys.includes(key));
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

  /** `cureFor` knows what to write in place of an option that QEMU has. */
  refuseRest(cureFor: (key: string) => string | undefined): void {
    if (this.entries.length === 0) return;
    const [key] = this.entries[0];
    throw new Error(
      `${this.type} has no option ${quote(key)}; ${cureFor(key) ?? `it takes ${this.known.join(', ')}`}`,
    );
  }
}
