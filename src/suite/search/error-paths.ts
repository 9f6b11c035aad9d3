/** Makes each of the driver's calls into the kernel fail, one at a time. */
import { CheckCode } from '../../device/chip/registers.ts';
import { Limit, type Bench } from '../api/bench.ts';
import { testedNothing } from '../api/failure.ts';
import { expectSilence } from '../api/silence.ts';
import { INTERFACE, type Linux } from '../systems/linux.ts';
import { adapterCheck } from '../scenarios/trouble.ts';
import { failCall, fallibleCalls } from '../instrument/failed-call.ts';
import type { Operation } from './operation.ts';
import { SIZES } from './operations.ts';
import { describePlace, type SearchScenario, type Subject } from './search-scenario.ts';
import type { Profile } from '../instrument/profile.ts';

/** Whatever the failure cost, a close gives everything back, and the next open works. */
async function closeAndOpen(linux: Linux): Promise<void> {
  await linux.down();
  linux.checkLeaks(linux.heldWhenDown, 'after a failed call');
  await linux.up();
}

/** With no way to tell the system of the failure, a driver may stay stopped. If it starts, it must work. */
async function checkRestart(bench: Bench, linux: Linux): Promise<void> {
  if (await bench.clock.until(() => bench.receiving, Limit.LINK / 3)) await bench.flows();
  await closeAndOpen(linux);
}

/** What is done and checked, for each operation in which a call may fail. */
export const AFTER_FAILURE: Record<string, (bench: Bench, linux: Linux) => Promise<void>> = {
  async load(_, linux) {
    const { status } = await linux.tryLoad();
    if ((await linux.attempt(`[ -e ${INTERFACE} ]`)).status === 0)
      await linux.findInterface('the module to make eth0');
    else {
      if (status === 0) await linux.unload();
      linux.checkLeaks({}, 'after a failed load');
      await linux.load();
    }
    await linux.up();
  },
  async open(bench, linux) {
    if ((await linux.attempt('ip link set eth0 up')).status !== 0) {
      await expectSilence(bench);
      linux.checkLeaks(linux.heldWhenDown, 'after a failed open');
      return linux.up();
    }
    await linux.up();
    await bench.flows();
    await closeAndOpen(linux);
  },
  async traffic(bench, linux) {
    for (const size of SIZES) await bench.answers(size);
    await bench.flows();
    await closeAndOpen(linux);
  },
  async sleep(bench, linux) {
    await linux.sleep();
    await checkRestart(bench, linux);
  },
  async 'adapter-check'(bench, linux) {
    await adapterCheck(bench, CheckCode.TargetAbort);
    await bench.settle();
    await checkRestart(bench, linux);
  },
};

/** One for each such call that the operation makes. A call in a loop fails at a middle turn, and in an open at its first and last too. */
export function errorPathsOf(operation: Operation, profile: Profile, subject: Subject): SearchScenario[] {
  const { code, lines } = subject;
  const calls = fallibleCalls(code).sort((one, other) => one.position - other.position);
  const nameOf = (call: { position: number; callee: string }): string =>
    `${code.part(call.position)?.name}:${call.callee}`;
  return calls.flatMap((call) => {
    const { position, callee } = call;
    const count = profile.counts.get(position) ?? 0;
    const site = calls.filter((other) => nameOf(other) === nameOf(call)).indexOf(call);
    const where = describePlace(subject, position);
    const middle = Math.ceil(count / 2);
    const turns = count > 2 && operation.name === 'open' ? [1, middle, count] : count > 0 ? [middle] : [];
    return turns.map((nth): SearchScenario => {
      const which = `${nth === 1 ? 'the' : `turn ${nth} of the`} call to ${callee} at ${where}`;
      return {
        id: `error:${operation.name}:${nameOf(call)}${site > 0 ? `.${site + 1}` : ''}:${nth}`,
        does: `Fail ${which} while ${operation.during}`,
        boot: operation.boot,
        countsLeaks: true,
        functions: [code.part(position)?.name ?? '', lines.placeOf(position)?.function ?? ''],
        async shell(bench, linux) {
          let hasFailed = false;
          failCall(linux.watched, position, callee, nth, () => {
            hasFailed = true;
            linux.intervention = { how: `${which} failed`, position };
            linux.leakCounts?.failed(callee, position);
          });
          await AFTER_FAILURE[operation.name](bench, linux);
          if (!hasFailed) throw testedNothing('the driver did not make that call');
        },
      };
    });
  });
}
