import { INTERNAL_PHY, PHY_ADDRESSES } from '../../device/board/phy-registers.ts';
import { describeLink } from '../../observe/views/describe.ts';
import { masksOf } from '../../device/pci/registers.ts';
import { Limit, mixedSizes, type Bench } from '../api/bench.ts';
import { Skip, check, checkEqual } from '../api/failure.ts';
import { expectSilence } from '../api/silence.ts';
import { INTERFACE } from '../systems/linux.ts';
import type { SuiteScenario, SystemUnderTest } from '../systems/suite-scenario.ts';

const { AUISEL } = masksOf(INTERNAL_PHY.TLPHY_ctl);
/** Several times what IEEE 802.3 allows a PHY for its reset. */
const SPIN_SECONDS = 3;

export async function expectLink(bench: Bench, speed: number, fullDuplex: boolean): Promise<void> {
  checkEqual(
    describeLink(bench.card.link),
    describeLink({ speed, fullDuplex }),
    'the best link that both ends allow',
  );
  await bench.expectDuplex(0);
}

export async function startWith(bench: Bench, system: SystemUnderTest, partner: string): Promise<void> {
  bench.control('link', 'partner', partner);
  await system.up();
  await bench.waitForTraffic();
}

function negotiation(partner: string, speed: number, fullDuplex: boolean): SuiteScenario {
  return {
    id: `start-${partner.replace(/\W/g, '-')}`,
    does: `Bring the interface up with the partner ${partner}`,
    boot: { down: true },
    about: ['phy', 'start'],
    async wire(bench, system) {
      if (!bench.speeds.includes(speed)) throw new Skip(`this board has no ${speed} Mbit/s`);
      await startWith(bench, system, partner);
      await expectLink(bench, speed, fullDuplex);
    },
  };
}

function forced(speed: number, fullDuplex: boolean): SuiteScenario {
  const partner = `${speed}${fullDuplex ? 'full' : 'half'}`;
  const parameters = `speed=${speed} duplex=${fullDuplex ? 2 : 1}`;
  return {
    id: `forced-${partner}`,
    does: `Load the module with ${parameters}`,
    boot: { parameters, down: true },
    about: ['phy', 'start'],
    async shell(bench, linux) {
      if (!bench.speeds.includes(speed)) throw new Skip(`this board has no ${speed} Mbit/s`);
      await linux.up();
      await bench.waitForTraffic();
      await expectLink(bench, speed, fullDuplex);
    },
  };
}

/** The cable comes only after the driver has looked for a link and found none. */
async function lateCable(bench: Bench, system: SystemUnderTest): Promise<void> {
  if (bench.card.phys.length === 0) throw new Skip('this board cannot tell its link');
  bench.link('down');
  await system.up();
  // A driver looks as it starts the PHY, and again for the result. The shell answers only once a look is over.
  for (let look = 0; look < 2; look++) {
    await bench.nextPoll();
    if (system.linux)
      checkEqual(await system.run(`cat ${INTERFACE}/carrier`), '0', 'no carrier with no cable');
  }
  bench.link('up');
  await bench.waitForTraffic();
  await bench.expectDuplex(Limit.NOTICE);
}

async function deadPhy(bench: Bench, system: SystemUnderTest, meanwhile = ''): Promise<void> {
  const { clock } = bench;
  if (bench.card.phys.length === 0) throw new Skip('this board has no PHY with registers');
  bench.fault('dead-phy');
  const { linux } = system;
  // Of another system, a hang shows as a step that does not end.
  if (!linux) await system.up();
  await linux?.attempt(`ip link set eth0 up; ${meanwhile}`);
  await linux?.withSlowMii(async () => {
    let idleAt = clock.seconds;
    const isStuck = (): boolean => {
      if (clock.idle) idleAt = clock.seconds;
      return clock.seconds - idleAt > SPIN_SECONDS;
    };
    const stuck = await clock.until(isStuck, Limit.NOTICE);
    check(!stuck, 'the driver to give up on a PHY that never answers', 'the guest does nothing else');
  });
  bench.fault('clear');
  await system.down();
  await system.up();
}

async function twice(step: () => Promise<unknown>): Promise<void> {
  await step();
  await step();
}

/** A ping comes every 2 ms. */
async function underPings(bench: Bench, work: Promise<unknown>): Promise<void> {
  let ended = false;
  work.finally(() => (ended = true)).catch(() => {});
  while (!(await bench.clock.until(() => ended, 0.002))) bench.far.ping(300);
  await work;
}

export const LIFE_CYCLE: SuiteScenario[] = [
  {
    id: 'down-up',
    does: 'Twice: take the interface down while pings arrive, keep them coming, and bring it up into a burst',
    about: ['reset', 'start'],
    steps: ['down'],
    wire: (bench, system) =>
      twice(async () => {
        await underPings(bench, system.down());
        await expectSilence(bench);
        const handlers = await system.linux?.run('grep -c eth0 /proc/interrupts || true');
        checkEqual(handlers ?? '0', '0', 'the interrupt to be freed');
        await system.up();
        await bench.expectRestart();
        // The system may drop replies, since it is late to learn of the link.
        bench.burst(mixedSizes(100));
        await bench.waitForTraffic();
      }),
  },
  {
    id: 'down-link',
    does: 'Take the interface down, and watch the link. A driver need not end it',
    steps: ['down'],
    async wire(bench, system) {
      await system.down();
      await expectSilence(bench);
      if (bench.gauges.speed > 0) throw new Skip('the driver leaves the link up');
    },
  },
  {
    id: 'down-early',
    does: 'Take the interface down before its link has come: at once, and after the PHY has been started',
    boot: { down: true },
    async wire(bench, system) {
      for (const seconds of [0, 1]) {
        await system.up();
        await bench.wait(seconds);
        await system.down();
        await expectSilence(bench);
      }
      await system.up();
    },
  },
  {
    id: 'down-busy',
    does: 'Twice: take the interface down with frames still to be sent, and bring it up',
    countsLeaks: true,
    steps: ['down'],
    wire: (bench, system) =>
      twice(async () => {
        await bench.backlog(3);
        await system.down();
        system.linux?.checkLeaks(system.linux.heldWhenDown, 'at a close');
        await system.up();
        await bench.waitForTraffic();
      }),
  },
  {
    id: 'queue-wakes',
    does: 'Fill the Tx ring, let it empty, and send nothing more',
    about: ['sent', 'send'],
    async wire(bench) {
      const pings = await bench.backlog(100);
      bench.fault('clear');
      const came = (): string => `${pings.filter(({ reply }) => reply).length} of ${pings.length} were`;
      await bench.expect(
        'every queued frame to be sent',
        () => pings.every(({ reply, optional }) => reply ?? optional),
        Limit.REPLY,
        came,
      );
    },
  },
  {
    id: 'reload',
    does: 'Unload the module while the interface is up, and again before it has been, and load it',
    countsLeaks: true,
    steps: ['unload'],
    async wire(bench, system) {
      const { linux } = system;
      const slot = await linux?.run(`basename $(readlink ${INTERFACE}/device)`);
      const claims = `cat /proc/ioports /proc/iomem | grep -A1 ${slot} | grep -v 0000: | grep -ci ${linux?.driver.name} || true`;
      check(
        !linux || linux.leakCounts?.count('network devices'),
        'a loaded module to hold a network device',
        'it made no call that allocates one',
      );
      await twice(async () => {
        await system.unload();
        await expectSilence(bench);
        checkEqual((await linux?.run(claims)) ?? '0', '0', "the card's ports and memory to be released");
        linux?.checkLeaks({}, 'at an unload');
        await system.load();
      });
      await system.up();
    },
  },
  {
    id: 'sleep',
    does: 'Twice: suspend the machine to RAM, send frames, and wake it',
    countsLeaks: true,
    about: ['reset', 'start'],
    async shell(bench, linux) {
      const awake = structuredClone(linux.leakCounts?.held ?? {});
      await twice(() => linux.sleep().then(() => bench.waitForTraffic()));
      linux.checkLeaks(awake, 'in sleep');
    },
  },
  {
    id: 'sleep-unplugged',
    does: 'Suspend the machine with no cable, and plug it in after the wake',
    async shell(bench, linux) {
      if (bench.card.phys.length === 0) throw new Skip('this board cannot tell its link');
      bench.link('down');
      await linux.expect('the carrier to follow the link', `cat ${INTERFACE}/carrier`, '0');
      await linux.sleep();
      bench.link('up');
    },
  },
  {
    id: 'sleep-down',
    does: 'Twice: suspend and wake the machine while the interface is down',
    countsLeaks: true,
    async shell(bench, linux) {
      await linux.down();
      await twice(() => linux.sleep().then(() => expectSilence(bench)));
      linux.checkLeaks(linux.heldWhenDown, 'in sleep');
      await linux.up();
    },
  },
  negotiation('auto:10half', 10, false),
  negotiation('auto:10half+10full', 10, true),
  negotiation('auto:10full+100half', 100, false),
  negotiation('100half', 100, false),
  negotiation('auto:100full', 100, true),
  {
    id: 'restart-partner',
    does: 'Pull the cable, take the interface down, and bring it up with a partner of the other duplex',
    about: ['start', 'phy', 'reset'],
    steps: ['down'],
    async wire(bench, system) {
      const [speed, fullDuplex] = [Math.max(...bench.speeds), !bench.card.link.fullDuplex];
      bench.link('down');
      await bench.nextPoll();
      await system.down();
      await expectSilence(bench);
      bench.link('up');
      await startWith(bench, system, `auto:${speed}${fullDuplex ? 'full' : 'half'}`);
      await expectLink(bench, speed, fullDuplex);
    },
  },
  ...[10, 100].flatMap((speed) => [false, true].map((fullDuplex) => forced(speed, fullDuplex))),
  {
    id: 'aui',
    does: 'Load the module with aui=1, which needs the internal PHY',
    boot: { parameters: 'aui=1' },
    about: ['phy', 'start'],
    async shell(bench) {
      const internal = bench.card.phys.find(({ address }) => address === PHY_ADDRESSES.internal);
      if (!internal) throw new Skip('this board has no internal PHY');
      const selected = internal.registers.readUInt16LE(INTERNAL_PHY.TLPHY_ctl.offset) & AUISEL;
      check(selected, 'the AUI connector to be selected', 'AUISEL is clear');
      await expectLink(bench, 10, false);
    },
  },
  {
    id: 'dead-phy',
    does: 'Bring the interface up with PHYs that never answer, and again once they do',
    boot: { down: true },
    about: ['phy'],
    wire: deadPhy,
  },
  // An idle kernel stops its tick, and with it any time-out that counts jiffies.
  {
    id: 'dead-phy-busy',
    does: 'Do the same while a task runs',
    boot: { down: true },
    about: ['phy'],
    shell: (bench, linux) => deadPhy(bench, linux, `(perl -e 'alarm 1; 1 while 1' &)`),
  },
  {
    id: 'late-cable',
    does: 'Bring the interface up with no cable, and plug it in later',
    boot: { down: true },
    wire: lateCable,
  },
  {
    id: 'late-cable-forced',
    does: 'Do the same with speed=10 duplex=1 debug=2',
    boot: { parameters: 'speed=10 duplex=1 debug=2', down: true },
    shell: lateCable,
  },
];
