/** A system of the user's own, as data. All of this is public. */
import { UsageError, asUsage } from '../../host/errors.ts';
import { parseBoard } from '../../server/adapter/spelling.ts';
import type { Guest } from '../../vm/guest.ts';
import { FLAG, FUNCTION, TEXT, TEXTS, checkOptionKinds, isRecord, type Kind } from '../../vm/option-check.ts';
import type { Limits } from '../api/limits.ts';
import { MAX_SIZE, MIN_ECHO } from '../api/packets.ts';
import type { Step } from '../api/scenario.ts';

/** The guest of `withGuest`, with all times in its own. It stands still except while one of its methods is awaited. */
export interface SystemGuest extends Omit<Guest, 'reboot' | 'save'> {
  wait(seconds: number): Promise<void>;
}

type Action = (guest: SystemGuest) => Promise<unknown>;

/** `down`, `up`, `unload` and `load` each end once the system has done it. After `load`, the interface is down. */
export interface System extends Partial<Record<Step, Action>> {
  qemuArgs?: string[];
  /** The boards that its driver takes. The first is the default, and scenarios for the others are run too. */
  boards?: string[];
  address?: string;
  instructionTime?: number;
  bootSeconds?: number;
  limits?: Limits;
  /** Brings it from power-on to where it answers ARP. */
  online?: Action;
}

export const wholeNumber = (min: number, max: number): Kind => [
  `a whole number from ${min} to ${max}`,
  (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
];

export const INSTRUCTION_TIME: Kind = [
  'a power of two from 1 to 1024',
  (value) =>
    typeof value === 'number' && Array.from({ length: 11 }, (_, shift) => 2 ** shift).includes(value),
];

// prettier-ignore
const FIELDS: Record<keyof System, Kind> = {
  qemuArgs: TEXTS, boards: TEXTS, address: TEXT, instructionTime: INSTRUCTION_TIME, bootSeconds: wholeNumber(1, 86_400),
  limits: ['an object', isRecord], online: FUNCTION, down: FUNCTION, up: FUNCTION, unload: FUNCTION, load: FUNCTION,
};

// prettier-ignore
const LIMITS: Record<keyof Limits, Kind> = {
  longestFrame: wholeNumber(MIN_ECHO, MAX_SIZE), burst: wholeNumber(1, 1000), queue: wholeNumber(1, 1000),
  repliesPerSecond: wholeNumber(1, 1_000_000), groups: wholeNumber(0, 64), trailers: FLAG,
};

const NEEDS: [Step, Step][] = [
  ['down', 'up'],
  ['up', 'down'],
  ['unload', 'load'],
  ['load', 'unload'],
  ['load', 'up'],
];

export function checkSystem(given: unknown): System {
  checkOptionKinds('the system', given, FIELDS);
  const system = given as System;
  checkOptionKinds("the system's limits", system.limits ?? {}, LIMITS);
  for (const [step, other] of NEEDS)
    if (system[step] && !system[other])
      throw new UsageError(`the system has ${step} and no ${other}; add that too`);
  return { ...system, boards: system.boards?.map((name) => asUsage('boards', () => parseBoard(name).name)) };
}
