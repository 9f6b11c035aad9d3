type Value = string | boolean;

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
  const spell = (value: Value): string =>
    typeof value === 'string' ? value.replaceAll(',', ',,') : value ? 'on' : 'off';
  return [
    ...partsOf(text).filter((part) => !dropped.includes(part.split('=')[0].split('.').at(-1) ?? '')),
    ...Object.entries(added).map(([key, value]) => `${key}=${spell(value)}`),
  ].join();
}
