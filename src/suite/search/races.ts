/** Holds the driver at each point of an operation, and lets frames, interrupts, timers and queued work come in. */
import { CheckCode } from '../../device/chip/registers.ts';
import type { Bench } from '../api/bench.ts';
import type { ModuleCode } from '../instrument/module-code.ts';
import { testedNothing } from '../api/failure.ts';
import { expectSilence } from '../api/silence.ts';
import type { Linux } from '../systems/linux.ts';
import { adapterCheck } from '../scenarios/trouble.ts';
import { withHolds, type Meanwhile } from '../instrument/holds.ts';
import { interrupt } from '../scenarios/ping-during.ts';
import type { Operation } from './operation.ts';
import { checkUnloaded } from './operations.ts';
import { describePlace, type SearchScenario, type Subject } from './search-scenario.ts';
import { Effect, firstPasses, thinOut, type Passed, type Profile } from '../instrument/profile.ts';

/**
 * At how many points of a function it is held, and at how many of those for long enough that timers run. One that
 * only moves pins is alike all through, and one that shares a scenario is held in full in another operation.
 */
const POINTS = { own: [30, 6], repeated: [30, 11], shared: [8, 2], pins: [5, 1] };
/** Stands in an id for the functions that share one scenario. */
const OTHERS = 'others';
const COMMAND_SECONDS = 3;

type RacePoint = Passed & { withTimers: boolean };

async function comeIn(
  operation: Operation,
  point: RacePoint | undefined,
  bench: Bench,
  hold: Meanwhile,
): Promise<void> {
  if (operation.meanwhile) {
    operation.meanwhile(bench);
    return void (await hold.until(() => bench.gauges.settled && hold.isBack(), 0.02));
  }
  await interrupt(bench, hold);
  if (point?.withTimers && operation.timerSeconds) await hold.letTimersRun(operation.timerSeconds);
}

function race(
  operation: Operation,
  name: string,
  points: RacePoint[],
  subject: Subject,
  isPart = false,
): SearchScenario {
  const { code, lines } = subject;
  const start = code.parts.find((part) => part.name === name && part.isEntry)?.start ?? 0;
  const stepOf = ({ position }: Passed): string => (position - start).toString(16);
  const where = (position: number): string => describePlace(subject, position);
  const held =
    points.length === 1
      ? `at ${where(points[0].position)}`
      : `at ${points.length} points of ${name === OTHERS ? 'the functions that it calls' : name}`;
  /** The latest hold, if the operation failed before it had ended. */
  let last: RacePoint | undefined;
  return {
    id: `race:${operation.name}:${name}${isPart ? `:${points.map(stepOf).join('+')}` : ''}`,
    does: `Hold the driver ${held} while ${operation.during}, and let other work in`,
    boot: operation.boot,
    countsLeaks: operation.countsLeaks,
    functions: points.flatMap(({ position }) => [
      code.part(position)?.name ?? '',
      lines.placeOf(position)?.function ?? '',
    ]),
    parts: {
      steps: points.map(stepOf),
      likeliest: () => last && stepOf(last),
      only: (steps) =>
        race(
          operation,
          name,
          points.filter((point) => steps.includes(stepOf(point))),
          subject,
          true,
        ),
    },
    async shell(bench: Bench, linux: Linux) {
      let holds = 0;
      await operation.run(bench, linux, async (act) => {
        const meanwhile = (hold: Meanwhile): Promise<void> => {
          const { position } = hold;
          const point = (last = points.find((candidate) => candidate.position === position));
          linux.intervention = { how: `the driver held at ${where(position)}`, position };
          return comeIn(operation, point, bench, hold);
        };
        for (const group of operation.repeats ? points.map((point) => [point]) : [points])
          holds += await withHolds(
            linux,
            group.map(({ position, root }) => ({ position, root: root.name })),
            meanwhile,
            act,
          );
        last = undefined;
        if (linux.intervention && points.length > 1) linux.intervention.how = `the driver held ${held}`;
      });
      if (holds === 0)
        throw testedNothing('the driver did not get there with interrupts on, so it was never held');
    },
  };
}

/** The driver's queued work stands at its first instruction while the system takes the interface or the module away. */
function overtaken(name: 'close' | 'unload', first: Passed, subject: Subject): SearchScenario {
  const where = describePlace(subject, first.position);
  return {
    id: `race:adapter-check:${name}`,
    does: `Hold the recovery from an adapter check at ${where}, and ${name === 'close' ? 'take the interface down' : 'unload the module'} meanwhile`,
    countsLeaks: true,
    functions: [first.root.name],
    async shell(bench: Bench, linux: Linux) {
      // An expedited grace period is queued work too, and would wait behind the work that is held.
      await linux.attempt('echo 1 >/sys/kernel/rcu_normal');
      let command: Promise<void> | undefined;
      const meanwhile = async ({ position, ...hold }: Meanwhile): Promise<void> => {
        linux.intervention = { how: `the driver held at ${where}`, position };
        let ended = false;
        command = (name === 'close' ? linux.down() : linux.unload()).finally(() => (ended = true));
        command.catch(() => {});
        await hold.letTimersRun(COMMAND_SECONDS, () => ended);
      };
      const recover = (): Promise<void> =>
        adapterCheck(bench, CheckCode.TargetAbort).then(() => bench.settle());
      await withHolds(linux, [{ position: first.position, root: first.root.name }], meanwhile, recover);
      if (!command) throw testedNothing('the driver recovers with interrupts off');
      await command;
      if (name === 'unload') return checkUnloaded(linux);
      await bench.settle();
      await expectSilence(bench);
      linux.checkLeaks(linux.heldWhenDown, 'at a close');
      await linux.up();
    },
  };
}

function belongsTo(operation: Operation, { root, effect }: Passed, code: ModuleCode): boolean {
  const kind = root === code.transmit ? 'transmit' : effect === Effect.READS ? 'statistics' : undefined;
  if (kind !== operation.only) return false;
  if (kind !== undefined || operation.withOwnWork || effect === Effect.RESETS) return true;
  // An entry that leaves the card alone matters only where it takes or frees something.
  return code.isInTable(root) && (effect !== Effect.NONE || operation.together !== undefined);
}

/** One for each function that the operation passes through. */
export function racesOf(operation: Operation, profile: Profile, subject: Subject): SearchScenario[] {
  const { code } = subject;
  const passed = firstPasses(profile.passed.filter((point) => belongsTo(operation, point, code)));
  const nameOf = ({ position }: Passed): string => code.part(position)?.name ?? '';
  const groups = new Map<string, RacePoint[]>();
  for (const name of new Set(passed.map(nameOf))) {
    const own = passed.filter((point) => nameOf(point) === name);
    const loops =
      profile.helpers.has(name) && own.some(({ position }) => (profile.counts.get(position) ?? 0) >= 32);
    const { together } = operation;
    const shares =
      own[0].root.name !== name &&
      (together === 'callees' || (together === 'helpers' && profile.helpers.has(name)));
    const [most, mostTimed] =
      POINTS[loops ? 'pins' : shares ? 'shared' : operation.repeats ? 'repeated' : 'own'];
    const chosen = thinOut(own, most);
    // A driver's own timers must not be kept waiting.
    const inTask = chosen.filter(({ root, effect }) => code.isInTable(root) || effect === Effect.RESETS);
    const timed = thinOut(inTask, mostTimed);
    const points = chosen.map((point) => ({ ...point, withTimers: timed.includes(point) }));
    const group = shares ? OTHERS : name;
    groups.set(group, [...(groups.get(group) ?? []), ...points]);
  }
  const races = [...groups].map(([name, points]) => race(operation, name, points, subject));
  const first =
    operation.name === 'adapter-check' ? passed.find(({ effect }) => effect === Effect.RESETS) : undefined;
  return first ? [...races, overtaken('close', first, subject), overtaken('unload', first, subject)] : races;
}
