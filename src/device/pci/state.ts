/**
 * Saving a device as plain data. A class lists its changing fields in a static `SAVED` table, each with a shape that
 * copies, checks and loads it. The names in those tables are a stored format: see docs/contributing/trace-format.md.
 */
export interface Shape<Live = unknown> {
  save(live: Live): unknown;
  /** Throws a StateError unless `load` can take the data. `path` names it in the message. */
  check(data: unknown, live: Live, path: string): void;
  /** Returns the field's new value, which may be `live`, refilled. */
  load(data: unknown, live: Live): Live;
}

export type Fields = Readonly<Record<string, Shape>>;
export type Bag = Record<string, unknown>;

export class StateError extends Error {}

function expectState(holds: boolean, path: string, what: string): asserts holds {
  if (!holds) throw new StateError(`the saved card is damaged: ${path} is not ${what}`);
}

const isBag = (data: unknown): data is Bag => typeof data === 'object' && data !== null;

function leaf(what: string, fits: (data: unknown) => boolean): Shape {
  return {
    save: (live) => live,
    check: (data, _, path) => expectState(fits(data), path, what),
    load: (data) => data,
  };
}

export function between(min: number, max: number): Shape {
  const fits = (data: unknown): boolean => typeof data === 'number' && data >= min && data <= max;
  return leaf(`a number from ${min} to ${max}`, fits);
}

export function upTo(max: number, min = 0): Shape {
  const fits = (data: number): boolean => Number.isInteger(data) && data >= min && data <= max;
  return leaf(`a whole number from ${min} to ${max}`, (data) => fits(data as number));
}

export function oneOf(...values: readonly (string | number)[]): Shape {
  return leaf(values.join(' or '), (data) => values.includes(data as string));
}

export const flag = leaf('true or false', (data) => typeof data === 'boolean');
export const text = leaf('text', (data) => typeof data === 'string');
export const count = upTo(Number.MAX_SAFE_INTEGER);
export const word = upTo(0xffff);
/** Signed or not, as JavaScript's bit operators leave it. */
export const dword = upTo(2 ** 32 - 1, -(2 ** 31));
/** In microseconds. Infinity is never. */
export const time = between(-Infinity, Infinity);

/** A block of memory that keeps its size. */
export const memory: Shape<Uint8Array> = {
  save: (live) => Buffer.from(live),
  check: (data, { length }, path) =>
    expectState(data instanceof Uint8Array && data.length === length, path, `${length} bytes`),
  load(data: Uint8Array, live) {
    live.set(data);
    return live;
  },
};

export function bytesUpTo(max: number): Shape {
  return leaf(`at most ${max} bytes`, (data) => data instanceof Uint8Array && data.length <= max);
}

export function optional(shape: Shape): Shape {
  return {
    save: (live) => (live === undefined ? null : shape.save(live)),
    check: (data, live, path) => (data === null ? undefined : shape.check(data, live, path)),
    load: (data, live) => (data === null ? undefined : shape.load(data, live)),
  };
}

/** Named fields of an object, which is refilled if there is one. */
export function fields(table: Fields): Shape<object | undefined> {
  const rows = Object.entries(table);
  return {
    save: (live: Bag) => Object.fromEntries(rows.map(([name, shape]) => [name, shape.save(live[name])])),
    check(data, live: Bag | undefined, path) {
      expectState(isBag(data), path, 'a record');
      for (const [name, shape] of rows) shape.check(data[name], live?.[name], `${path}.${name}`);
    },
    load(data: Bag, live: Bag = {}) {
      for (const [name, shape] of rows) live[name] = shape.load(data[name], live[name]);
      return live;
    },
  };
}

/** An object of a class with a `SAVED` table, or nothing where the board lacks that part. */
export const part: Shape<object | undefined> = {
  save: (live) => (live ? tableOf(live).save(live) : null),
  check: (data, live, path) =>
    live ? tableOf(live).check(data, live, path) : expectState(data === null, path, 'absent'),
  load: (data, live) => live && tableOf(live).load(data, live),
};

function tableOf(live: object): Shape<object | undefined> {
  return fields((live.constructor as unknown as { SAVED: Fields }).SAVED);
}

/** An array that keeps its length. */
export function each(shape: Shape): Shape<unknown[]> {
  return {
    save: (live) => Array.from(live, (item) => shape.save(item)),
    check(data, live, path) {
      expectState(Array.isArray(data) && data.length === live.length, path, `a list of ${live.length}`);
      live.forEach((item, i) => shape.check(data[i], item, `${path}[${i}]`));
    },
    load(data: unknown[], live) {
      data.forEach((item, i) => (live[i] = shape.load(item, live[i])));
      return live;
    },
  };
}

export function listOf(shape: Shape, max: number): Shape<unknown[]> {
  return {
    save: (live) => live.map((item) => shape.save(item)),
    check(data, _, path) {
      expectState(Array.isArray(data) && data.length <= max, path, `a list of at most ${max}`);
      for (const [i, item] of data.entries()) shape.check(item, undefined, `${path}[${i}]`);
    },
    load: (data: unknown[]) => data.map((item) => shape.load(item, undefined)),
  };
}

/** A value that is stored as something else: `take` gives that, and `put` takes it back. */
export function storedAs<Live, Stored>(
  shape: Shape,
  take: (live: Live) => Stored,
  put: (stored: Stored, live: Live) => Live | undefined,
): Shape<Live> {
  return {
    save: (live) => shape.save(take(live)),
    check: (data, _, path) => shape.check(data, undefined, path),
    load: (data, live) => put(shape.load(data, undefined) as Stored, live) ?? live,
  };
}

export function mapOf(key: Shape, value: Shape, max: number): Shape<Map<unknown, unknown>> {
  return storedAs(
    listOf(fields({ key, value }), max),
    (map: Map<unknown, unknown>) => [...map].map(([key, value]) => ({ key, value })),
    (entries) => new Map(entries.map(({ key, value }) => [key, value])),
  );
}

/** Counts by name. Those of 0 are left out, so a new name needs no new version. */
export function tally(names: readonly string[]): Shape<Record<string, number>> {
  return storedAs(
    mapOf(oneOf(...names), count, names.length),
    (live: Record<string, number>) => new Map(Object.entries(live).filter(([, total]) => total > 0)),
    (totals) => Object.fromEntries(names.map((name) => [name, totals.get(name) ?? 0])),
  );
}

/** A record with a version. Each upgrade rewrites one version's data as the next one's, starting with version 1. */
export function versioned<Live>(shape: Shape<Live>, upgrades: readonly ((old: Bag) => Bag)[]): Shape<Live> {
  const version = upgrades.length + 1;
  const upgraded = (data: Bag): Bag =>
    upgrades.slice((data.version as number) - 1).reduce((old, upgrade) => upgrade(old), data);
  return {
    save: (live) => ({ version, ...(shape.save(live) as Bag) }),
    check(data, live, path) {
      expectState(isBag(data), path, 'a record');
      if (typeof data.version === 'number' && data.version > version) {
        throw new StateError(
          `the saved card has version ${data.version}, and this release reads up to ${version}; upgrade thunderlan`,
        );
      }
      upTo(version, 1).check(data.version, undefined, `${path}.version`);
      shape.check(upgraded(data), live, path);
    },
    load: (data: Bag, live) => shape.load(upgraded(data), live),
  };
}
