/** Notes, during an attempt, where a debugger should stop when it is made again. */
import type { Lockstep } from '../../vm/lockstep/lockstep.ts';
import type { Handler } from '../../vm/lockstep/processor.ts';
import type { TestGuest } from '../systems/guest.ts';

/** A guest's code as a debugger needs it. A position is in Linux's module, or else a linear address. */
export interface Debuggee {
  lockstep: Lockstep;
  /** Of the access that is being made. */
  here(): number | undefined;
  breakAt(position: number, handler: Handler): () => void;
  addressOf(position: number): number | undefined;
}

interface Hold {
  /** The first access of the code that came in. */
  intruder?: number;
  /** The access that broke a rule, or else the held code's next. */
  wrong?: { position?: number; isHolding: boolean; brokeRule: boolean };
}

export interface Moments {
  holds: Hold[];
  /** The turn of the time that was asked for. If an access came then, its position and how many came before it. */
  at?: { stops: number; position?: number; accesses: number };
}

export function debuggeeOf({ system: { linux, code } }: TestGuest<unknown>): Debuggee | undefined {
  if (linux) {
    const { watched } = linux;
    return {
      lockstep: linux.guest.lockstep,
      here: () => watched.execution.stack.at(0),
      breakAt: (position, handler) => watched.breakAt(position, handler),
      addressOf: (position) => watched.addressOf(position),
    };
  }
  return (
    code && {
      lockstep: code.lockstep,
      here: () => code.latest?.sites.at(0)?.address,
      breakAt: (position, handler) => code.lockstep.processor.breakAt(position, handler),
      addressOf: (position) => position,
    }
  );
}

/** `seconds` is a time as `trace show` prints it. The result is filled in as the guest runs. */
export function noteMoments(guest: TestGuest<unknown>, seconds: number | undefined): Moments | undefined {
  const debuggee = debuggeeOf(guest);
  if (!debuggee) return undefined;
  const { lockstep } = debuggee;
  const { processor } = lockstep;
  const time = Math.round((seconds ?? Infinity) * 1e6);
  const moments: Moments = { holds: [] };
  let [accesses, wasHolding] = [0, false];
  lockstep.observe({
    beforeTurn() {
      if (processor.isHolding && !wasHolding) moments.holds.push({});
      wasHolding = processor.isHolding;
      if (lockstep.now() >= time) moments.at ??= { stops: lockstep.stops, accesses };
    },
    handled: () => void (wasHolding &&= processor.isHolding),
    access: () => void accesses++,
  });
  guest.adapter.card.context.stream.subscribe(['access', 'finding'], (event) => {
    const [hold, position] = [moments.holds.at(-1), debuggee.here()];
    const { isHolding } = processor;
    if (event.type === 'finding') {
      if (hold && !hold.wrong?.brokeRule) hold.wrong = { position, isHolding, brokeRule: true };
      return;
    }
    if (event.time >= time) moments.at ??= { stops: lockstep.stops, position, accesses: accesses - 1 };
    if (hold && isHolding) hold.intruder ??= position;
    else if (hold) hold.wrong ??= { position, isHolding, brokeRule: false };
  });
  return moments;
}
