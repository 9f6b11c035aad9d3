/** A part of a driver's work. A failure names the parts that it points to, so that their code can be found. */
export type Topic =
  | 'send'
  | 'sent'
  | 'received'
  | 'status'
  | 'counters'
  | 'filter'
  | 'led'
  | 'eeprom'
  | 'phy'
  | 'poll'
  | 'reset'
  | 'start';

/** A scenario's expectation was not met. `expected` is the same text in every run, so that a baseline can know it. */
export class Failure extends Error {
  constructor(
    readonly expected: string,
    readonly came: string,
    /** What it points to: topics, or positions in the driver's code. */
    readonly about: readonly (Topic | number)[] = [],
  ) {
    super(`expected ${expected}; ${came}`);
  }
}

/** What is expected of every guest. One that has crashed gets no second try. */
export const KEEP_RUNNING = 'the guest to keep running';

/** A scenario does not apply. The message says why. */
export class Skip extends Error {}

/** What was to be checked never came about, which is no pass. */
export const testedNothing = (why: string): Skip => new Skip(`it tested nothing: ${why}`);

export function check(holds: unknown, expected: string, came: string): asserts holds {
  if (!holds) throw new Failure(expected, came);
}

export function checkEqual(actual: unknown, wanted: unknown, expected: string): void {
  const [got, sought] = [actual, wanted].map((value) => JSON.stringify(value));
  check(got === sought, expected, `${got} in place of ${sought}`);
}
