/** `run` takes several cards: each --next-card begins the options of another. */
import { UsageError } from '../host/errors.ts';
import type { CardArguments } from './options.ts';
import type { RunArguments } from './run.ts';

const NEXT_CARD = '--next-card';
/** A PCI bus has 32 slots, and the chipset takes some. */
const MAX_CARDS = 24;
/** These are of the whole run, wherever they stand. */
const SHARED = {
  qemu: 'qemu',
  resume: 'resume',
  revert: 'revert',
  images: 'images',
  inspect: 'inspect',
  logLevel: 'log-level',
} as const;

export function splitCards(words: string[]): string[][] {
  const cards: string[][] = [[]];
  for (const word of words) {
    if (word === NEXT_CARD) cards.push([]);
    else cards[cards.length - 1].push(word);
  }
  if (cards.length > MAX_CARDS) throw new UsageError(`a run may have at most ${MAX_CARDS} cards`);
  return cards;
}

export function sharedArguments(cards: (RunArguments & CardArguments)[]): RunArguments {
  const shared: RunArguments = {};
  for (const [key, option] of Object.entries(SHARED) as [keyof typeof SHARED, string][]) {
    const given = cards.map((card) => card[key]).filter((value) => value !== undefined);
    if (given.length > 1) throw new UsageError(`--${option} was given twice; it is for the whole run`);
    Object.assign(shared, { [key]: given.at(0) });
  }
  return shared;
}
