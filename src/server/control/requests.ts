import { parsePartner } from '../../device/board/negotiation.ts';
import { FAULTS, type Fault } from '../../device/chip/faults.ts';
import { CheckCode } from '../../device/chip/registers.ts';
import { COUNTERS } from '../../device/chip/statistics.ts';
import { NO_IMPAIRMENT } from '../net/impairment.ts';
import { UserBackend } from '../net/user.ts';
import type { Adapter } from '../adapter/adapter.ts';
import { isForMachine } from './machine.ts';
import { statusOf, type Status } from './status.ts';

const CABLE_FAULTS = {
  loss: 'each frame is lost with probability N, from 0 to 1',
  duplicate: 'each frame comes twice with probability N',
  corrupt: 'each frame has a bit flipped, under a good CRC, with probability N',
  delay: 'each frame takes N milliseconds longer, up to 10000',
} as const;

export const ALL_FAULTS = { ...CABLE_FAULTS, ...FAULTS };
export type FaultName = keyof typeof ALL_FAULTS;

const MAX_DELAY_MS = 10_000;
const MAX_COUNT = 1_000_000;
const MAX_NUMBERS: Partial<Record<Fault, number>> = {
  'adapter-check': CheckCode.Overflow,
  'counter-overflow': COUNTERS.length,
};
const MAX_SEED = 2 ** 32 - 1;
const REQUESTS =
  'status, link up|down, link partner SPEC, fault NAME [N], forward add|remove SPEC, insert DRIVE FILE, eject DRIVE, reset, pause, continue, power off, or save FILE';

function parseNumber(
  text: string | undefined,
  what: string,
  min: number,
  max: number,
  whole: boolean,
): number {
  const value = /^(\d+\.?\d*|\.\d+)(e-\d+)?$/.test(text ?? '') ? Number(text) : NaN;
  if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
  throw new Error(
    `${what} needs a ${whole ? 'whole ' : ''}number from ${min} to ${max}${text === undefined ? '' : `, not ${JSON.stringify(text)}`}`,
  );
}

function inject({ timed, cable }: Adapter, name: string, amount?: string, seedText?: string): void {
  if (Object.hasOwn(CABLE_FAULTS, name)) {
    const seed =
      seedText === undefined ? cable.impairment.seed : parseNumber(seedText, 'the seed', 0, MAX_SEED, true);
    const value = parseNumber(amount, name, 0, name === 'delay' ? MAX_DELAY_MS : 1, false);
    return cable.impair({ ...cable.impairment, seed, [name === 'delay' ? 'delayMs' : name]: value });
  }
  if (!Object.hasOwn(FAULTS, name))
    throw new Error(`there is no fault ${JSON.stringify(name)}; use ${Object.keys(ALL_FAULTS).join(', ')}`);
  if (seedText !== undefined) throw new Error(`${name} is not random, so it takes no seed`);
  const count = parseNumber(amount ?? '1', name, 1, MAX_NUMBERS[name as Fault] ?? MAX_COUNT, true);
  if (name === 'clear') cable.impair(NO_IMPAIRMENT);
  timed.inject(name as Fault, count);
}

export function forwardsOf(adapter: Adapter): string[] {
  return statusOf(adapter).forwards;
}

function forward({ cable: { backend } }: Adapter, add: boolean, spec: string): void {
  if (!(backend instanceof UserBackend)) throw new Error('port forwards need --netdev user');
  if (add) backend.addForward(spec);
  else backend.removeForward(spec);
}

/**
 * Carries out a control request, given as the words that follow `ctl`. The socket, the page and the test API
 * all come through here. Every request answers with the status.
 */
export function control(adapter: Adapter, words: unknown): Status {
  if (!Array.isArray(words) || !words.every((word) => typeof word === 'string'))
    throw new Error('a request is a list of words');
  const [request, first, second] = words;
  const is = (name: string, length: number, ...firsts: string[]): boolean =>
    request === name && words.length === length && (length === 1 || firsts.includes(first));

  if (is('link', 2, 'up', 'down')) adapter.cable.setPlugged(first === 'up');
  else if (is('link', 3, 'partner')) adapter.setPartner(parsePartner(second));
  else if (is('forward', 3, 'add', 'remove')) forward(adapter, first === 'add', second);
  else if (request === 'fault' && words.length >= 2 && words.length <= 4)
    inject(adapter, first, words.at(2), words.at(3));
  else if (request === 'save') throw new Error('a save takes time; use await guest.save(path)');
  else if (isForMachine(request))
    throw new Error(`${request} works only with "thunderlan ctl", under "thunderlan run"`);
  else if (!is('status', 1))
    throw new Error(`${JSON.stringify(words.join(' '))} is no request; use ${REQUESTS}`);
  return statusOf(adapter);
}
