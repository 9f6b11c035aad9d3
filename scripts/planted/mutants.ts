/** Makes small changes to C in the kernel's style. It knows nothing of any driver, or of the suite. */
import { Dice } from '../../src/server/net/impairment.ts';

export interface Mutant {
  function: string;
  line: number;
  /** What was changed. */
  change: string;
  /** The whole file, with every line still in its place. */
  text: string;
}

/** Puts `put` in place of `length` characters. */
type Splice = [at: number, length: number, put: string];
type Operator = (body: string) => Splice[][];

const FUNCTION = /\b(\w+)\([^;{}()]*(?:\([^()]*\)[^;{}()]*)*\)\n\{[^]*?\n\}/g;
const NOT_CODE = /\/\*[^]*?\*\/|\/\/.*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'|^#.*/gm;
/** Another text in the log is no bug. */
const LOGGING =
  /\b(?:printk|(?:pr|dev|netdev)_(?:emerg|crit|err|warn|notice|info|cont|debug|dbg)|\w+_DBG)\([^;]*;/g;
/** A call, an assignment or a step, at the start of a line. A declaration has two words before any of these. */
const STATEMENT =
  /(?<=[;{}:)]\s*\n\t+|\belse\s*\n\t+)(?!(?:if|for|while|switch|return)\b)[\w*](?:[\w.[\]]|->)*(?:\(|\s*(?:[-+|&^]|<<|>>)?=(?!=)|\+\+|--)[^;{}]*;/g;
const LOCKING = /\b(?:spin|mutex|rtnl|netif_tx|netif_addr)_(?:un)?lock\w*\([^;]*;/g;
const CONDITION = /\b(?:if|while) (?=\()/g;
const NUMBER = /(?<![\w.])(?:0x[\da-f]+|\d+)\b/gi;
// prettier-ignore
const SWAPS: Record<string, string> = {
  '==': '!=', '!=': '==', '<': '<=', '<=': '<', '>': '>=', '>=': '>', '&&': '||', '||': '&&',
  '+': '-', '-': '+', '&': '|', '|': '&', '<<': '>>', '>>': '<<', '+=': '=', '|=': '=', '&=': '=',
};

const blank = (text: string): string => text.replace(/[^\n]/g, ' ');
const deletion = ({ index, 0: statement }: RegExpExecArray): Splice => [
  index,
  statement.length,
  `;${statement.replace(/[^\n]/g, '')}`,
];

/** Just after the bracket that closes the one at `start`. */
function closing(text: string, start: number): number {
  let [at, depth] = [start, 0];
  do depth += Number(text[at] === '(') - Number(text[at++] === ')');
  while (depth > 0 && at < text.length);
  return at;
}

const OPERATORS: Record<string, Operator> = {
  deleted: (body) => [...body.matchAll(STATEMENT)].map((match) => [deletion(match)]),
  negated: (body) =>
    [...body.matchAll(CONDITION)].map(({ index, 0: keyword }) => [
      [index + keyword.length, 0, '(!'],
      [closing(body, index + keyword.length), 0, ')'],
    ]),
  'changed a constant': (body) =>
    [...body.matchAll(NUMBER)].map(({ index, 0: digits }) => [
      [
        index,
        digits.length,
        /^0x/i.test(digits) ? `0x${(BigInt(digits) ^ 1n).toString(16)}` : `${BigInt(digits) + 1n}`,
      ],
    ]),
  'changed an operator': (body) =>
    [...body.matchAll(/(?<=\s)[-+&|<>=!]+(?=\s)/g)]
      .filter(([operator]) => operator in SWAPS)
      .map(({ index, 0: operator }) => [[index, operator.length, SWAPS[operator]]]),
  'dropped the locks': (body) =>
    [[...body.matchAll(LOCKING)].map(deletion)].filter(({ length }) => length > 0),
};

/** Every mutant of a file, in the order of its functions. */
export function mutantsOf(source: string): Mutant[] {
  const code = source
    .replace(NOT_CODE, blank)
    .replace(LOGGING, (statement) => `${blank(statement.slice(1))};`);
  return [...code.matchAll(FUNCTION)].flatMap(({ index: start, 0: body, 1: name }) =>
    Object.entries(OPERATORS).flatMap(([kind, operator]) =>
      operator(body).map((splices) => {
        const text = splices.reduceRight(
          (sofar, [at, length, put]) => sofar.slice(0, start + at) + put + sofar.slice(start + at + length),
          source,
        );
        const line = source.slice(0, start + splices[0][0]).split('\n').length;
        const [before, after] = [source, text].map((whole) => whole.split('\n', line)[line - 1].trim());
        return { function: name, line, change: `${kind}: ${before} → ${after}`, text };
      }),
    ),
  );
}

/** The same seed gives the same order, so a larger sample begins with a smaller one. */
export function shuffled<Item>(items: readonly Item[], seed: number): Item[] {
  const dice = new Dice(seed);
  return items
    .map((item) => ({ item, key: dice.roll() }))
    .sort((one, other) => one.key - other.key)
    .map(({ item }) => item);
}
