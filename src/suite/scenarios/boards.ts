import { storedMac } from '../../device/board/eeprom-image.ts';
import { Limit, range } from '../api/bench.ts';
import { Skip, checkEqual } from '../api/failure.ts';
import { expectSilence } from '../api/silence.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { bursts } from './frames.ts';
import { expectLink, startWith } from './life-cycle.ts';

/** Each kind of board that has no scenario of its own at that speed. */
const KINDS: [board: string, speed: number][] = [
  ['netelligent-100', 10],
  ['netelligent-100', 100],
  ['olicom-2183', 10],
  ['olicom-2325', 10],
  ['olicom-2325', 100],
  ['olicom-2326', 10],
  ['olicom-2326', 100],
];

function traffic(board: string, speed: number): SuiteScenario {
  return {
    id: `traffic-${board}-${speed}`,
    does: `On ${board}, at ${speed} Mbit/s: bursts and a Tx backlog`,
    boot: { board, down: true },
    about: ['phy', 'start'],
    async wire(bench, system) {
      // Drivers differ on whether the OC-2325's PHY can be read, and one that does not read it cannot know the duplex.
      await startWith(bench, system, `auto:${speed}half${board === 'olicom-2325' ? '' : `+${speed}full`}`);
      checkEqual(bench.gauges.speed, speed, "the partner's speed");
      await bursts(bench, [2, 40]);
      const pings = await bench.backlog(10);
      bench.fault('clear');
      await bench.drain(pings);
      await bench.expectDuplex(0);
    },
  };
}

/** These reach the code that a driver keeps for other boards than the default. */
export const BOARDS: SuiteScenario[] = [
  {
    id: 'old-silicon',
    does: 'On netflex-integrated, with revision 23h and the internal PHY: bursts, a Tx backlog and a cable pull',
    boot: { board: 'netflex-integrated' },
    async wire(bench) {
      await bursts(bench, [...range(1, 10), 100, 100]);
      const pings = await bench.backlog(100);
      bench.fault('clear');
      await bench.drain(pings);
      await bench.replug();
    },
  },
  {
    id: 'unmanaged-phy',
    does: 'On netflex, whose PHY has no registers: bursts',
    boot: { board: 'netflex' },
    wire: (bench) => bursts(bench, [2, 100]),
  },
  {
    id: 'unmanaged-down',
    does: 'On netflex: take the interface down, keep frames coming, and bring it up',
    boot: { board: 'netflex' },
    steps: ['down'],
    async wire(bench, system) {
      await system.down();
      await expectSilence(bench);
      await system.up();
    },
  },
  {
    id: 'two-phys',
    does: 'On olicom-2326: its swapped address, and traffic with a partner that needs the internal PHY',
    boot: { board: 'olicom-2326', down: true },
    about: ['phy', 'start', 'eeprom'],
    async wire(bench, system) {
      const { board, eeprom } = bench.card;
      checkEqual(bench.far.guest.mac, storedMac(board, eeprom), "the EEPROM's address");
      await startWith(bench, system, 'auto:10half');
      await expectLink(bench, 10, false);
    },
  },
  {
    id: 'two-phys-partners',
    does: 'On olicom-2326: move the cable from a partner for the internal PHY to one for the external, and back',
    boot: { board: 'olicom-2326', down: true },
    about: ['poll', 'phy'],
    async wire(bench, system) {
      await startWith(bench, system, 'auto:10half');
      for (const [partner, speed] of [
        ['auto:10half+100half', 100],
        ['auto:10half', 10],
      ] as const) {
        await bench.replug(partner);
        await bench.waitForTraffic();
        await expectLink(bench, speed, false);
      }
    },
  },
  {
    id: 'two-phys-restart',
    does: 'On olicom-2326: close it on the internal PHY, open it with a fast partner, and move back to a slow one',
    boot: { board: 'olicom-2326', down: true },
    about: ['phy', 'reset', 'poll'],
    async wire(bench, system) {
      await startWith(bench, system, 'auto:10half');
      await system.down();
      await startWith(bench, system, 'auto:10half+100full');
      await expectLink(bench, 100, true);
      await bench.replug('auto:10half');
      await bench.waitForTraffic();
      await expectLink(bench, 10, false);
    },
  },
  {
    id: 'activity-led',
    does: 'On netelligent-100: one ping, and then pings for 50 ms, and watch the LEDs',
    boot: { board: 'netelligent-100' },
    about: ['led'],
    async wire(bench) {
      const leds = (): string => JSON.stringify(bench.status().leds);
      const expectLeds = (activity: boolean, expected: string): Promise<void> =>
        bench.expect(expected, () => leds() === JSON.stringify({ link: true, activity }), Limit.REPLY, leds);
      if (!bench.status().leds.activity) throw new Skip('the driver does not light the activity LED');
      await expectLeds(false, 'the activity LED to go dark, and the link LED to stay');
      await bench.echo([100]);
      await expectLeds(true, 'a frame to light the activity LED');
      const end = bench.clock.seconds + 0.05;
      while (bench.clock.seconds < end) await bench.echo([100]);
      await expectLeds(false, 'the activity LED to go dark after a burst');
    },
  },
  ...KINDS.map(([board, speed]) => traffic(board, speed)),
];
