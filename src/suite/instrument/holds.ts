import { Failure } from '../api/failure.ts';
import type { Instrumented } from './watched-driver.ts';

/** How long the interrupts and tasks that came in may keep the held code from going on. */
const RETURN_SECONDS = 10;

/** Where the driver may be held. */
export interface Point {
  position: number;
  /** The function through which the kernel has entered the driver. */
  root: string;
}

/** What goes on while the driver stands still. */
export interface Meanwhile {
  position: number;
  /** Lets the guest run until the condition holds or the time is over. */
  until(condition: () => unknown, seconds: number): Promise<unknown>;
  /** Lets time pass in the guest's own ticks, so that its timers come due. */
  letTimersRun(seconds: number, enough?: () => unknown): Promise<void>;
  /** Whether the guest is back at the held instruction. */
  isBack(): boolean;
}

/**
 * Does `work`, and holds the driver once at each of these points that it passes with interrupts on. Interrupts,
 * and the timers and tasks that they start, then run while that code stands still. Returns how often it was held.
 */
export async function withHolds(
  linux: Instrumented,
  points: readonly Point[],
  meanwhile: (hold: Meanwhile) => Promise<void>,
  work: () => Promise<unknown>,
): Promise<number> {
  const { guest, watched: driver } = linux;
  const { waits, lockstep } = guest;
  const { processor, execution } = driver;
  const held: number[] = [];
  const removers = points.map(({ position, root }) => {
    const remove = driver.breakAt(position, () => {
      // At a function's first instruction, the entry that it belongs to has yet to begin.
      const name = driver.code.part(position)?.name ?? '';
      const isRoot = name === root;
      if (processor.isHolding || !linux.mayIntervene || !(isRoot || execution.current?.root.name === root))
        return;
      remove();
      const { interruptsOn } = processor.registers;
      driver.reach[interruptsOn ? 'held' : 'refused'].add(name);
      if (!interruptsOn) return;
      processor.hold();
      held.push(position);
      waits.freeze();
    });
    return remove;
  });

  const until = (condition: () => unknown, seconds: number): Promise<boolean> => {
    const end = lockstep.clock.now() + seconds * 1e6;
    return waits.until(() => condition() || lockstep.clock.now() >= end, Infinity);
  };
  const letTimersRun = async (seconds: number, enough = (): unknown => false): Promise<void> => {
    await guest.pace.inTicks(() => until(enough, seconds));
  };
  let ended = false;
  const working = work().finally(() => (ended = true));
  working.catch(() => {});
  while (await waits.until(() => ended || processor.isHolding, Infinity)) {
    if (!processor.isHolding) break;
    const position = held[held.length - 1];
    await meanwhile({ position, until, letTimersRun, isBack: () => processor.isAtHold });
    await until(() => processor.isAtHold, RETURN_SECONDS);
    if (!processor.isAtHold)
      throw new Failure('the held code to get to run again', 'what came in meanwhile never ended', [
        position,
      ]);
    processor.release();
    waits.thaw();
  }
  removers.forEach((remove) => remove());
  await working;
  return held.length;
}
