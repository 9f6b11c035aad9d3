import { DIO } from '../../device/chip/registers.ts';
import { COUNTERS } from '../../device/chip/statistics.ts';
import type { Bench } from '../api/bench.ts';
import { testedNothing } from '../api/failure.ts';
import type { Ping } from '../api/far-end.ts';
import type { AccessCode } from '../instrument/access-code.ts';
import { holdAfterAccesses, recordPoints } from '../instrument/access-holds.ts';
import type { Linux } from '../systems/linux.ts';
import { emptyProfile, firstPasses, takeProfile, thinOut } from '../instrument/profile.ts';
import { withHolds, type Meanwhile } from '../instrument/holds.ts';

const MAX_POINTS = 30;
const INTERRUPT_SECONDS = 0.003;
const SECOND_INTERRUPT_SECONDS = 0.001;
/** A counter that no system reports, so that filling it changes no sum. */
export const SPARE_COUNTER = COUNTERS.findIndex(({ offset }) => offset === DIO.Deferred.offset) + 1;

/** Interrupts held code with a ping and a full counter, and lets the handler end. */
export async function interrupt(bench: Bench, hold: Meanwhile): Promise<Ping> {
  const ping = bench.far.ping(100);
  bench.fault('counter-overflow', SPARE_COUNTER);
  // On a shared line the handler runs even while the card's interrupts are off.
  bench.strayInterrupt();
  await hold.until(() => bench.gauges.rxUnacked === 0 && hold.isBack(), INTERRUPT_SECONDS);
  await hold.until(() => false, SECOND_INTERRUPT_SECONDS);
  return ping;
}

/** Does `work` twice: once to learn which code it runs, and once with a ping arriving at each step of that. */
export async function pingDuring(bench: Bench, linux: Linux, work: () => Promise<unknown>): Promise<void> {
  const profile = emptyProfile();
  await takeProfile(linux, profile, work);
  const points = thinOut(firstPasses(profile.passed), MAX_POINTS).map(({ position, root }) => ({
    position,
    root: root.name,
  }));
  const pings: Ping[] = [];
  const ping = async (hold: Meanwhile): Promise<void> => {
    pings.push(await interrupt(bench, hold));
  };
  if ((await withHolds(linux, points, ping, work)) === 0)
    throw testedNothing('the driver ran no code meanwhile that an interrupt could come into');
  await bench.drain(pings);
}

/** The same for a driver of which only its accesses are known. */
export async function pingAfterAccesses(
  bench: Bench,
  code: AccessCode,
  work: () => Promise<unknown>,
): Promise<void> {
  const pings: Ping[] = [];
  const points = await recordPoints(code, work);
  await holdAfterAccesses(code.lockstep, bench.clock, points, () => pings.push(bench.far.ping(100)), work);
  if (pings.length === 0) throw testedNothing('the driver did not touch the card meanwhile');
  await bench.drain(bench.pastLimit(pings, 'burst'));
}
