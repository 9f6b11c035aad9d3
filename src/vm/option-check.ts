/** A caller in JavaScript has no compiler to catch a wrong option, and one that is ignored tests something else. */
import { inspect } from 'node:util';
import { distance } from 'fastest-levenshtein';
import { UsageError } from '../host/errors.ts';

/** What an option must be: in words, and as a test. */
export type Kind = [words: string, holds: (value: unknown) => boolean];

const isText = (value: unknown): boolean => typeof value === 'string';
export const isRecord = (value: unknown): value is object =>
  Object.prototype.toString.call(value) === '[object Object]';

export const TEXT: Kind = ['a string', isText];
export const TEXTS: Kind = ['an array of strings', (value) => Array.isArray(value) && value.every(isText)];
export const FLAG: Kind = ['true or false', (value) => typeof value === 'boolean'];
export const NUMBER: Kind = ['a number', (value) => typeof value === 'number' && !Number.isNaN(value)];
export const FUNCTION: Kind = ['a function', (value) => typeof value === 'function'];

function suggestion(name: string, known: string[]): string {
  const gap = (other: string): number => distance(name.slice(0, 100).toLowerCase(), other.toLowerCase());
  const [nearest] = known.toSorted((one, other) => gap(one) - gap(other));
  return gap(nearest) <= Math.max(1, nearest.length / 3)
    ? `did you mean ${nearest}?`
    : `it takes ${known.join(', ')}`;
}

/** Refuses each option that is not in `kinds`, or not of its kind. `cures` has advice for names that belong elsewhere. */
export function checkOptionKinds(
  caller: string,
  options: unknown,
  kinds: Record<string, Kind>,
  cures: Record<string, string> = {},
): void {
  const shown = (value: unknown): string => inspect(value, { depth: 0, breakLength: Infinity }).slice(0, 100);
  if (!isRecord(options))
    throw new UsageError(`${caller} takes an object of options, and got ${shown(options)}`);
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(kinds, name)) {
      const cure = Object.hasOwn(cures, name) ? cures[name] : suggestion(name, Object.keys(kinds));
      throw new UsageError(`${caller} has no option ${JSON.stringify(name)}; ${cure}`);
    }
    const [words, holds] = kinds[name];
    if (!holds(value)) throw new UsageError(`${caller}: ${name} must be ${words}, and is ${shown(value)}`);
  }
}

/** Refuses the first of these options that is given and not `false`. `when` is as in "with resume". */
export function refuseUnused<Options>(
  options: Options,
  names: readonly (keyof Options & string)[],
  when: string,
): void {
  const given = names.find((name) => options[name] !== undefined && options[name] !== false);
  if (given) throw new UsageError(`${given} has no effect ${when}; leave it out`);
}
