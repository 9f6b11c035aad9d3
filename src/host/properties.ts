type Value = string | boolean | object;

/** QEMU's JSON may have single quotes. */
function parseJson(text: string): Record<string, unknown> {
  const requoted = text.replace(/"(?:\\.|[^"\\])*"|'((?:\\.|[^'\\])*)'/g, (whole, single?: string) =>
    single === undefined
      ? whole
      : `"${single.replace(/\\.|"/g, (part) => ({ "\\'": "'", '"': '\\"' })[part] ?? part)}"`,
  );
  try {
    return JSON.parse(requoted) as Record<string, unknown>;
  } catch (cause) {
    throw new Error(`${text} is not JSON; check its quotes and commas`, { cause });
  }
}

function flatten(value: unknown, path: string[] = []): [string, unknown][] {
  if (typeof value !== 'object' || value === null) return [[path.join('.'), value]];
  return Object.entries(value).flatMap(([key, inner]) => flatten(inner, [...path, key]));
}

const isJson = (text: string): boolean => text.startsWith('{');

/** A doubled comma is part of a value. */
const partsOf = (text: string): string[] => text.match(/(?:,,|[^,])+/g) ?? [];

/** The value of a QEMU option, as `key=value,…` or JSON. Inner keys have dots, and a first word alone has the key ''. */
export function propertiesOf(text: string): Map<string, string> {
  if (isJson(text)) {
    const spell = (value: unknown): string =>
      value === true ? 'on' : value === false ? 'off' : String(value);
    return new Map(flatten(parseJson(text)).map(([key, value]) => [key, spell(value)]));
  }
  return new Map(
    partsOf(text).map((part, position) => {
      const [key, ...value] = part.replaceAll(',,', ',').split('=');
      if (value.length > 0) return [key, value.join('=')];
      return position === 0 ? ['', key] : [key, 'on'];
    }),
  );
}

/** The same option in the same syntax, with each text among its values passed through `change`. */
export function mapProperties(text: string, change: (key: string, value: string) => string): string {
  const walk = (value: unknown, path: string[]): unknown => {
    if (typeof value === 'string') return change(path.join('.'), value);
    if (typeof value !== 'object' || value === null) return value;
    const entries = Object.entries(value).map(([key, inner]) => [key, walk(inner, [...path, key])] as const);
    return Array.isArray(value) ? entries.map(([, inner]) => inner) : Object.fromEntries(entries);
  };
  if (isJson(text)) return JSON.stringify(walk(parseJson(text), []));
  return text.replace(/(?:,,|[^,])+/g, (part, position: number) => {
    const head = part.slice(0, part.indexOf('=') + 1);
    if (head === '' && position > 0) return part;
    return (
      head + change(head.slice(0, -1), part.slice(head.length).replaceAll(',,', ',')).replaceAll(',', ',,')
    );
  });
}

export function isOn(value: string | undefined): boolean {
  return ['on', 'yes', 'true', 'y'].includes(value ?? '');
}

/** The same option in the same syntax, without the keys in `dropped` at any depth, and with `added`. */
export function editProperties(text: string, dropped: string[], added: Record<string, Value> = {}): string {
  if (isJson(text)) {
    const kept = JSON.stringify(parseJson(text), (key, value: unknown) =>
      dropped.includes(key) ? undefined : value,
    );
    return JSON.stringify({ ...(JSON.parse(kept) as object), ...added });
  }
  const spell = (value: unknown): string =>
    typeof value === 'string' ? value.replaceAll(',', ',,') : value ? 'on' : 'off';
  return [
    ...partsOf(text).filter((part) => !dropped.includes(part.split('=')[0].split('.').at(-1) ?? '')),
    ...flatten(added).map(([key, value]) => `${key}=${spell(value)}`),
  ].join();
}
