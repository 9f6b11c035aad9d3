/** The search for a driver of which nothing is known but its accesses to the card. */
import { CheckCode } from '../../device/chip/registers.ts';
import { UsageError } from '../../host/errors.ts';
import type { Lockstep } from '../../vm/lockstep/lockstep.ts';
import { Limit, mixedSizes, type Bench } from '../api/bench.ts';
import { Failure, Skip, testedNothing } from '../api/failure.ts';
import type { Ping } from '../api/far-end.ts';
import type { Step } from '../api/scenario.ts';
import type { AccessCode } from '../instrument/access-code.ts';
import {
  HOLD_SECONDS,
  holdAfterAccesses,
  recordPoints,
  stepOf,
  type AccessPoint,
} from '../instrument/access-holds.ts';
import { interruptAsOtherDevice } from '../instrument/other-device.ts';
import { SPARE_COUNTER } from '../scenarios/ping-during.ts';
import { adapterCheck } from '../scenarios/trouble.ts';
import type { SuiteScenario, SystemUnderTest } from '../systems/suite-scenario.ts';
import { isRelated } from './ids.ts';
import { parseSequence, randomSequences } from './sequences.ts';

interface Operation {
  during: string;
  steps?: Step[];
  /** It is short, so it is done once for each point, and every frame that comes in needs its reply. */
  repeats?: boolean;
  before?(system: SystemUnderTest): Promise<unknown>;
  run(bench: Bench, system: SystemUnderTest): Promise<unknown>;
  after?(system: SystemUnderTest): Promise<unknown>;
}

const OPERATIONS: Record<string, Operation> = {
  ping: { during: 'it answers a ping', repeats: true, run: (bench) => bench.echo([200]) },
  burst: { during: 'a burst uses up its Rx lists', run: (bench) => bench.drain(bench.burst(mixedSizes(70))) },
  backlog: {
    during: 'replies wait for the transmitter',
    repeats: true,
    async run(bench) {
      const pings = await bench.backlog(3);
      bench.fault('clear');
      await bench.drain(pings);
    },
  },
  statistics: {
    during: 'it reads a full counter',
    repeats: true,
    async run(bench) {
      bench.fault('counter-overflow', 1);
      await bench.wait(2 * HOLD_SECONDS);
    },
  },
  timer: { during: 'its timers run', run: (bench) => bench.nextPoll().then(() => bench.wait(1)) },
  link: {
    during: 'the link goes and comes',
    run: (bench) => bench.replug().then(() => bench.waitForTraffic()),
  },
  'adapter-check': {
    during: 'it recovers from an adapter check',
    run: (bench) => adapterCheck(bench, CheckCode.TargetAbort).then(() => bench.expectRestart()),
  },
  close: {
    during: 'the interface goes down',
    steps: ['down'],
    run: (_, system) => system.down(),
    after: (system) => system.up(),
  },
  open: {
    during: 'the interface comes up',
    steps: ['down'],
    before: (system) => system.down(),
    run: (bench, system) => system.up().then(() => bench.expectRestart()),
  },
  unload: {
    during: 'it is unloaded',
    steps: ['unload'],
    run: (_, system) => system.unload(),
    after: (system) => system.load().then(() => system.up()),
  },
  load: {
    during: 'it is loaded',
    steps: ['unload'],
    before: (system) => system.unload(),
    run: (_, system) => system.load(),
    after: (system) => system.up(),
  },
};

/** What comes in during a hold. Each is searched alone, so that a driver which fails one anyway still gets the others. */
const INTRUSIONS: Record<string, [comes: string, (bench: Bench, lockstep: Lockstep) => Ping | undefined]> = {
  frame: ['a frame', (bench) => bench.far.ping(100)],
  counter: ['a full counter', (bench) => void bench.fault('counter-overflow', SPARE_COUNTER)],
  line: ["another device's interrupt", (bench, lockstep) => void interruptAsOtherDevice(bench, lockstep)],
};

export function checkAnySystemIds(ids: readonly string[]): void {
  const names = { race: Object.keys(OPERATIONS), survey: Object.keys({ ...OPERATIONS, ...INTRUSIONS }) };
  for (const id of ids) {
    const [kind, name] = id.split(':') as [string, string?];
    if (kind === 'error')
      throw new UsageError("--only: only the built-in Linux's calls can be made to fail; leave error out");
    const known = names[kind as keyof typeof names] as string[] | undefined;
    if (name !== undefined && known && !known.includes(name))
      throw new UsageError(
        `--only: the search has no ${JSON.stringify(`${kind}:${name}`)}; after "${kind}:" give one of ${known.join(', ')}`,
      );
  }
}

function codeOf({ code }: SystemUnderTest): AccessCode {
  if (code) return code;
  throw new Skip("the search needs virtual time, and the guest runs by the host's clock");
}

function race(name: string, intrusion: string, points: AccessPoint[], isPart = false): SuiteScenario {
  const operation = OPERATIONS[name];
  const [comes, intrude] = INTRUSIONS[intrusion];
  const held =
    points.length === 1 ? `after its access at ${points[0].name}` : `after each of ${points.length} accesses`;
  return {
    id: `race:${name}:${intrusion}${isPart ? `:${points.map(stepOf).join('+')}` : ''}`,
    does: `Hold the driver ${held} while ${operation.during}, and let ${comes} in`,
    steps: operation.steps,
    parts: {
      steps: points.map(stepOf),
      only: (steps) =>
        race(
          name,
          intrusion,
          points.filter((point) => steps.includes(stepOf(point))),
          true,
        ),
    },
    async wire(bench, system) {
      const { lockstep } = codeOf(system);
      let holds = 0;
      await operation.before?.(system);
      for (const group of operation.repeats ? points.map((point) => [point]) : [points]) {
        const pings: Ping[] = [];
        const meanwhile = (point: AccessPoint): void => {
          holds++;
          system.intervention = {
            how: `the driver held after its access at ${point.name}`,
            position: point.site.address,
          };
          const ping = intrude(bench, lockstep);
          if (ping) pings.push(ping);
        };
        await holdAfterAccesses(lockstep, bench.clock, group, meanwhile, () => operation.run(bench, system));
        if (operation.repeats) await bench.drain(pings);
      }
      await operation.after?.(system);
      if (holds === 0) throw testedNothing('the driver made none of those accesses this time');
      if (system.intervention && points.length > 1) system.intervention.how = `the driver held ${held}`;
    },
  };
}

/** It first runs each operation and each intrusion alone, and records which accesses the driver makes. */
export class AnySystemSearch {
  /** What has passed undisturbed, with an operation's points. */
  private readonly sound = new Map<string, AccessPoint[]>();

  constructor(
    /** Ids, or their first parts. */
    private readonly wanted: readonly string[],
    private readonly seed: number,
    private readonly board: string,
    /** Whether the system has what a scenario needs. */
    private readonly offers: (scenario: SuiteScenario) => boolean,
  ) {}

  /** These must have been run before `scenarios` is called. */
  profileScenarios(): SuiteScenario[] {
    const races = this.races().map((id) => id.split(':'));
    const needs = (name: string): boolean =>
      this.wants(`survey:${name}`) || races.some((parts) => parts.includes(name));
    const alone = Object.entries(INTRUSIONS).map(([name, [comes, intrude]]): [string, Operation] => [
      name,
      {
        during: `${comes} comes in`,
        run: (bench, system) => (intrude(bench, codeOf(system).lockstep), bench.wait(Limit.REPLY / 20)),
      },
    ]);
    return [...Object.entries(OPERATIONS), ...alone]
      .filter(([name]) => needs(name))
      .map(([name, operation]) => ({
        id: `survey:${name}`,
        does: `Watch the driver, undisturbed, while ${operation.during}`,
        steps: operation.steps,
        wire: async (bench, system) => {
          const code = codeOf(system);
          await operation.before?.(system);
          const points = await recordPoints(code, () => operation.run(bench, system));
          await operation.after?.(system);
          await bench.flows();
          this.sound.set(name, points);
          throw new Skip('it has seen what it came for');
        },
      }));
  }

  /** `pick` takes a shard's. */
  scenarios(pick: (all: SuiteScenario[]) => SuiteScenario[]): SuiteScenario[] {
    const isSpelt = (id: string): boolean => id.split(':').length > (id.startsWith('race') ? 3 : 2);
    const whole = this.races().filter((id) =>
      this.wanted.some((wanted) => !isSpelt(wanted) && isRelated(wanted, id)),
    );
    const spelt = this.wanted.filter(
      (id) =>
        id.includes(':') &&
        !id.startsWith('survey') &&
        (isSpelt(id) || (id.startsWith('race') && !whole.some((one) => isRelated(id, one)))),
    );
    const random = randomSequences(this.seed, this.board, this.offers).filter(({ id }) =>
      this.wanted.some((wanted) => !isSpelt(wanted) && isRelated(wanted, id)),
    );
    return pick([
      ...whole.map((id) => this.scenario(id)),
      ...random,
      ...spelt.map((id) => this.scenario(id)),
    ]);
  }

  private races(): string[] {
    return Object.keys(OPERATIONS)
      .flatMap((name) => Object.keys(INTRUSIONS).map((intrusion) => `race:${name}:${intrusion}`))
      .filter((id) => this.wants(id));
  }

  private wants(id: string): boolean {
    return this.wanted.some((wanted) => isRelated(wanted, id));
  }

  /** An id that cannot be run gets a result of its own, and so costs no other. */
  private scenario(id: string): SuiteScenario {
    const ending = (error: Error, steps?: Step[]): SuiteScenario => ({
      id,
      does: 'Look for this among the scenarios of the search',
      steps,
      wire: () => Promise.reject(error),
    });
    const stale = ending(
      new Failure(
        'the search to make this id for the driver',
        "it does not; after a change to the driver, give only the id's first parts",
      ),
    );
    const [kind, name, intrusion, spelt] = id.split(':') as [string, string, string, string?];
    if (kind === 'sequence') return parseSequence(id, this.board) ?? stale;
    if (!Object.hasOwn(INTRUSIONS, intrusion)) return stale;
    const unsound = [name, intrusion].find((part) => !this.sound.has(part));
    if (unsound)
      return ending(testedNothing(`survey:${unsound} does not pass undisturbed`), OPERATIONS[name].steps);
    const all = this.sound.get(name) ?? [];
    if (all.length === 0) return ending(testedNothing('the driver does not touch the card then'));
    const steps = spelt?.split('+');
    const points = all.filter((point) => steps?.includes(stepOf(point)) ?? true);
    return steps && points.length !== steps.length
      ? stale
      : race(name, intrusion, points, steps !== undefined);
  }
}
