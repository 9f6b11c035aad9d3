/** Seeded random mixes of operations and faults. A sequence's id spells its steps, so it needs no seed to run again. */
import { BOARDS } from '../../device/board/catalogue.ts';
import { CheckCode } from '../../device/chip/registers.ts';
import { Dice } from '../../server/net/impairment.ts';
import { mixedSizes, range, type Bench } from '../api/bench.ts';
import type { Step } from '../api/scenario.ts';
import { INTERFACE } from '../systems/linux.ts';
import type { SuiteScenario, SystemUnderTest } from '../systems/suite-scenario.ts';
import { groups, someGroups } from '../scenarios/filters.ts';
import { untilLinkIsKnown } from '../scenarios/trouble.ts';
import type { SearchScenario } from './search-scenario.ts';

const STEPS_EACH = 7;
/** Each kind that Linux's driver tells apart, and the default twice. It cannot know the OC-2325's duplex. */
// prettier-ignore
const BOARD_NAMES = [
  'netelligent-embedded', 'netelligent-100', 'netflex-integrated', 'olicom-2326', 'olicom-2183', 'netflex', 'netelligent-10', 'netelligent-embedded',
];

async function newPartner(bench: Bench, partner: string): Promise<void> {
  bench.link('down');
  bench.control('link', 'partner', partner);
  await bench.wait(1.5);
  bench.link('up');
}

/** Each may be taken in any state, and says what it does and what it needs of a system. */
const STEPS: Record<
  string,
  [does: string, (bench: Bench, system: SystemUnderTest) => unknown, needs?: Step | 'linux']
> = {
  down: ['take the interface down', (_, system) => system.down(), 'down'],
  up: ['bring it up', (_, system) => system.up(), 'down'],
  reload: [
    'reload the module',
    (_, system) =>
      system
        .unload()
        .then(() => system.load())
        .then(() => system.up()),
    'unload',
  ],
  sleep: ['sleep and wake', (_, { linux }) => linux?.sleep(), 'linux'],
  unplug: ['pull the cable', (bench) => bench.link('down')],
  plug: ['plug it in', (bench) => bench.link('up')],
  slow: ['move to a partner of 10 Mbit/s', (bench) => newPartner(bench, 'auto:10half')],
  fast: ['move to a partner that offers everything', (bench) => newPartner(bench, 'auto')],
  burst: ['send 70 pings at once', (bench) => bench.burst(mixedSizes(70))],
  stall: [
    'hang the transmitter and send 5 pings',
    (bench) => (bench.fault('tx-hang'), bench.burst(mixedSizes(5)), bench.wait(0.01)),
  ],
  check: [
    'halt the chip with an adapter check',
    (bench) => bench.receiving && bench.fault('adapter-check', CheckCode.TargetAbort),
  ],
  overflow: ['fill a counter', (bench) => bench.fault('counter-overflow', 1)],
  promiscuous: [
    'turn promiscuous mode on',
    (_, system) => system.run('ip link set eth0 promisc on'),
    'linux',
  ],
  groups: ['join six groups', (_, { linux }) => linux && groups(linux, 'add', someGroups(6)), 'linux'],
  statistics: [
    'read the statistics',
    (_, system) => system.run(`cat ${INTERFACE}/statistics/rx_packets`),
    'linux',
  ],
  wait: ['wait three seconds', (bench) => bench.wait(3)],
};

/** `chosen` says that the run has a board of its own, which is then this one. */
function sequence(board: string, steps: string[], chosen: boolean): SearchScenario {
  const needs = steps.flatMap((step) => STEPS[step][2] ?? []);
  const play = async (bench: Bench, system: SystemUnderTest): Promise<void> => {
    for (const step of steps) await STEPS[step][1](bench, system);
    // The faults stop, and the driver must recover.
    bench.link('up');
    bench.fault('clear');
    if (!system.isUp) await system.up();
    await bench.settle();
    await untilLinkIsKnown(bench);
  };
  return {
    id: `sequence:${board}:${steps.join('+')}`,
    does: `On ${board}: ${steps.map((step) => STEPS[step][0]).join(', ')}`,
    boot: { board: chosen || board === BOARDS[0].name ? undefined : board },
    functions: [],
    parts: {
      // A step may come twice, so each is known by its place.
      steps: steps.map((_, i) => String(i)),
      only: (places) =>
        sequence(
          board,
          places.map((place) => steps[Number(place)]),
          chosen,
        ),
    },
    steps: needs.filter((need) => need !== 'linux'),
    ...(needs.includes('linux') ? { shell: play } : { wire: play }),
  };
}

/** `board` is the one that the run has chosen, if it has. They use only the steps that the system `offers`. */
export function randomSequences(
  seed: number,
  board: string | undefined,
  offers: (scenario: SuiteScenario) => boolean = () => true,
): SearchScenario[] {
  const dice = new Dice(seed);
  const names = Object.keys(STEPS).filter((step) => offers(sequence('', [step], true)));
  const roll = (): string[] => range(1, STEPS_EACH).map(() => names[Math.floor(dice.roll() * names.length)]);
  return BOARD_NAMES.map((name) => sequence(board ?? name, roll(), board !== undefined));
}

/** Undefined unless the id spells a sequence. */
export function parseSequence(id: string, board: string | undefined): SearchScenario | undefined {
  const [kind, name, text = ''] = id.split(':');
  const steps = text.split('+');
  const isSound =
    steps.every((step) => Object.hasOwn(STEPS, step)) && BOARDS.some((known) => known.name === name);
  return kind === 'sequence' && isSound && name === (board ?? name)
    ? sequence(name, steps, board !== undefined)
    : undefined;
}
