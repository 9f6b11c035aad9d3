/** Runs a scenario again, and hands its guest to a debugger just before what went wrong. */
import type { Attempt } from './attempt.ts';
import { Skip } from '../api/failure.ts';
import type { Moment } from '../systems/guest.ts';
import type { Linux } from '../systems/linux.ts';
import type { DebugTarget } from './options.ts';
import type { Run, ScenarioRunner } from './scenario-runner.ts';
import { describePlace } from '../search/search-scenario.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

const TURN_MS = 1;

const momentOf = (attempt: Attempt | undefined): Moment | undefined =>
  attempt?.moment ?? attempt?.findings.at(0)?.moment;

async function handOver(
  { guest, watched, driver }: Linux,
  position: number | undefined,
  debug: (target: DebugTarget) => Promise<void>,
): Promise<void> {
  const { code, processor, placement } = watched;
  const where =
    position === undefined
      ? 'at the end of the scenario'
      : `at ${describePlace({ code, lines: await driver.lines }, position)}`;
  const sections = [...placement].map(([index, address]): [string, bigint] => [
    code.elf.sections[index].name,
    processor.widen(address),
  ]);
  const socket = await guest.release();
  // The debugger runs the guest from here on, so the card goes by the host's clock.
  const { clock } = guest.lockstep;
  const timer = setInterval(() => {
    for (const until = clock.now() + 1000 * TURN_MS; clock.ringNext(until););
    guest.adapter.server.pollInterrupt();
  }, TURN_MS);
  await debug({ socket, module: driver.copy, kernelTree: driver.kernel.tree, sections, where }).finally(() =>
    clearInterval(timer),
  );
  throw new Skip('the debugger has ended');
}

/** `runner` must be a new one. Returns whether the guest got to the debugger. */
export async function debugRun(
  scenario: SuiteScenario,
  run: Run,
  runner: ScenarioRunner,
  debug: (target: DebugTarget) => Promise<void>,
): Promise<boolean> {
  const inStart = momentOf(run.attempts.at(-1)) === undefined;
  const moment = momentOf(inStart ? run.start : run.attempts.at(-1));
  if (!moment) return false;
  let reached = false;
  runner.onGuest = ({ system: { linux } }, isStart) => {
    if (!linux || isStart !== inStart) return;
    const { lockstep } = linux.guest;
    const stop = (): Promise<void> => {
      reached = true;
      return handOver(linux, moment.position, debug);
    };
    const handled = async (): Promise<void> => {
      if (lockstep.stops !== moment.stops) return;
      if (moment.position === undefined) return stop();
      linux.watched.breakAt(moment.position, stop);
    };
    lockstep.observe({ handled });
    if (moment.stops === 0) void handled();
  };
  await runner.run(scenario);
  return reached;
}
