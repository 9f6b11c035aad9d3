/** What a row of the table of options says, and the kinds of value that options take. */
import * as kinds from '../../vm/option-check.ts';

export interface Row<Value = unknown> {
  kind: kinds.Kind;
  /** Never set: it carries the type. */
  value?: Value;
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

export const ofKind = <Value>(...kind: kinds.Kind): Row<Value> => ({ kind });

export const TEXT = ofKind<string>(...kinds.TEXT);
export const PATH = ofKind<string>('a path', (value) => typeof value === 'string' && value !== '');
export const FLAG: Row<boolean> = { kind: kinds.FLAG };
export const TEXTS = ofKind<readonly string[]>(...kinds.TEXTS);

export const callback = <Value>(): Row<Value> => ({ kind: kinds.FUNCTION, flag: false });

export const wholeNumber = (min: number, max: number): Row<number> => ({
  kind: [
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  ],
  parse: (text) => (/^(0|[1-9]\d*)$/.test(text) ? Number(text) : text),
});
