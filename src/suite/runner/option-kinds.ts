/** What a row of the table of options says, and the kinds of value that options take. */

export interface Row<Value = unknown> {
  /** As in "it needs …". */
  needs: string;
  accepts(value: unknown): value is Value;
  /** From a flag's text to its value. */
  parse?(text: string): unknown;
  /** Its flag, if that is not its name, or false if the command line has none. */
  flag?: string | false;
  /** Left out where other commands have the flag too, and describe it. */
  help?: string;
  /** The default, for the help. */
  usual?: string;
  /** It is refused for the other kind of guest. */
  guest?: 'built-in' | 'own';
  file?: 'read' | 'written';
  /** False if it has no bearing on how one scenario ends, so that a `rerun` leaves it out. */
  rerun?: false;
}

export function kind<Value>(needs: string, accepts: (value: unknown) => boolean): Row<Value> {
  return { needs, accepts: (value): value is Value => accepts(value) };
}

export const TEXT = kind<string>('a text', (value) => typeof value === 'string');
export const PATH = kind<string>('a path', (value) => typeof value === 'string' && value !== '');
export const FLAG = kind<boolean>('true or false', (value) => typeof value === 'boolean');
export const TEXTS = kind<readonly string[]>(
  'a list of texts',
  (value) => Array.isArray(value) && value.every((item) => TEXT.accepts(item)),
);

export const callback = <Value>(): Row<Value> => ({
  ...kind<Value>('a function', (value) => typeof value === 'function'),
  flag: false,
});

export const wholeNumber = (min: number, max: number): Row<number> => ({
  ...kind<number>(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  ),
  parse: (text) => (/^(0|[1-9]\d*)$/.test(text) ? Number(text) : text),
});
