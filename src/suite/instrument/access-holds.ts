import type { Site } from '../../vm/lockstep/block-log.ts';
import type { Lockstep } from '../../vm/lockstep/lockstep.ts';
import type { Waits } from '../../vm/lockstep/waits.ts';
import { Failure } from '../api/failure.ts';
import type { AccessCode } from './access-code.ts';

/** Long enough for a handler to begin, if interrupts are on. */
export const HOLD_SECONDS = 0.003;
/** How long what came in may keep the held code from going on. */
const RETURN_SECONDS = 10;

/** An access, as it is made for one caller. */
export interface AccessPoint {
  site: Site;
  caller?: Site;
  name: string;
}

const MAX_POINTS = 200;

/** A point's part of an id. */
export const stepOf = ({ site, caller }: AccessPoint): string =>
  [site, caller].flatMap((one) => one?.address.toString(16) ?? []).join('@');

/** Does `work` undisturbed, and returns the different accesses that it makes. */
export async function recordPoints(code: AccessCode, work: () => Promise<unknown>): Promise<AccessPoint[]> {
  const points = (await code.record(work)).flatMap(({ sites: [site, caller] }) =>
    site ? { site, caller, name: code.describe(site) } : [],
  );
  return [...new Map(points.map((point) => [stepOf(point), point])).values()].slice(0, MAX_POINTS);
}

/**
 * Does `work`, and holds the guest once after each of these accesses, as an SMI might. The card goes on meanwhile.
 * The processor takes interrupts only as its own flag and its interrupt controller allow.
 */
export async function holdAfterAccesses(
  { processor, clock }: Lockstep,
  waits: Waits,
  points: readonly AccessPoint[],
  meanwhile: (point: AccessPoint) => void,
  work: () => Promise<unknown>,
): Promise<void> {
  let held: AccessPoint | undefined;
  const removers: (() => void)[] = [];
  /** What comes in during a hold may pass a point too, which then waits for the next time. */
  const once = (address: number, handler: () => void): void => {
    const remove = processor.breakAt(address, () => {
      if (processor.isHolding) return;
      remove();
      handler();
    });
    removers.push(remove);
  };
  for (const point of points) {
    const { site, caller } = point;
    if (site.is64Bit) processor.bits = 64;
    const arm = (): void =>
      once(site.next, () => {
        processor.hold();
        waits.freeze();
        held = point;
      });
    if (caller) once(caller.address, arm);
    else arm();
  }

  let ended = false;
  const working = work().finally(() => (ended = true));
  working.catch(() => {});
  while ((await waits.until(() => ended || processor.isHolding, Infinity)) && held && processor.isHolding) {
    const start = clock.now();
    const passed = (): number => (clock.now() - start) / 1e6;
    meanwhile(held);
    await waits.until(
      () => (passed() >= HOLD_SECONDS && processor.isAtHold) || passed() > RETURN_SECONDS,
      Infinity,
    );
    if (!processor.isAtHold)
      throw new Failure('the held code to get to run again', 'what came in meanwhile never ended');
    processor.release();
    waits.thaw();
  }
  removers.forEach((remove) => remove());
  await working;
}
