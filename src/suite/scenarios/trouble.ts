import { Control } from '../../device/board/phy-registers.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import type { Fault } from '../../device/chip/faults.ts';
import { CheckCode } from '../../device/chip/registers.ts';
import { COUNTERS } from '../../device/chip/statistics.ts';
import { describeLink } from '../../observe/views/describe.ts';
import { Limit, mixedSizes, range, type Bench } from '../api/bench.ts';
import { Failure, Skip, check, checkEqual } from '../api/failure.ts';
import { pingAfterAccesses, pingDuring } from './ping-during.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

const TX_MISHAPS: Fault[] = [
  'deferral',
  'collision',
  'multi-collision',
  'excessive-collisions',
  'late-collision',
  'underrun',
  'heartbeat',
];
const UDP_HEADERS = 42;
const PARTNERS = ['10half', '10full', '100half', '100full'].flatMap((mode) => [mode, `auto:${mode}`]);

const resetsPhy = ({ write, register, value, answered }: CardEvent<'mii'>): boolean =>
  write && answered && register === 0 && (value & Control.Reset) !== 0;

export async function overflowCounters(bench: Bench): Promise<void> {
  for (const [index, { name, offset, width }] of COUNTERS.entries()) {
    bench.fault('counter-overflow', index + 1);
    const cleared = (): boolean => bench.card.dio[offset + width - 1] < 0x80;
    await bench.expect(
      'each counter to be read once it is half full',
      cleared,
      Limit.NOTICE,
      () => `${name} was not`,
      ['counters'],
    );
  }
}

/** Ends once the driver has reset the chip. */
export async function adapterCheck(bench: Bench, code: number): Promise<void> {
  bench.enableParityResponse();
  bench.fault('adapter-check', code);
  const isReset = (): boolean => bench.card.check === undefined;
  await bench.expect('Ad_Rst after an adapter check', isReset, Limit.NOTICE, undefined, ['status']);
}

export async function hangUntilWatchdog(bench: Bench): Promise<void> {
  // Some watchdogs start only once the ring is full.
  await bench.backlog(100);
  await expectWatchdog(bench);
  await bench.expectRestart();
}

export function expectWatchdog(bench: Bench): Promise<void> {
  const isReset = (): boolean => !('tx-hang' in bench.card.faults);
  return bench.expect('a watchdog to reset the chip', isReset, Limit.WATCHDOG, undefined, ['send', 'reset']);
}

/** A PHY latches a loss of link, so a driver may learn of one after the link is back. */
export async function untilLinkIsKnown(bench: Bench): Promise<void> {
  await bench.expect('a link', () => bench.gauges.speed > 0, Limit.LINK, undefined, ['phy', 'poll']);
  await bench.nextPoll();
  await bench.settle();
}

export const TROUBLE: SuiteScenario[] = [
  { id: 'counter-overflow', does: 'Fill each of the 12 counters past half', wire: overflowCounters },
  {
    id: 'collisions',
    does: 'Let replies meet deferrals, each kind of collision, underruns and a missing heartbeat',
    async wire(bench) {
      for (const mishap of TX_MISHAPS) {
        bench.fault(mishap, 3);
        bench.burst(mixedSizes(3));
        await bench.settle();
        await bench.waitForTraffic();
      }
    },
  },
  {
    id: 'phy-alarms',
    does: 'Latch jabber and a remote fault in the PHY',
    async wire(bench) {
      bench.fault('jabber');
      bench.fault('remote-fault');
      await bench.nextPoll();
    },
  },
  {
    id: 'slow-phy',
    does: 'Bring the interface up with a PHY that takes 500 ms to reset, as IEEE 802.3 allows',
    boot: { down: true },
    about: ['phy'],
    async wire(bench, system) {
      if (bench.card.phys.length === 0) throw new Skip('this board has no PHY with registers');
      const resetting = (): boolean =>
        bench.card.phys.some(({ registers }) => registers.readUInt16LE(0) & Control.Reset);
      bench.fault('slow-phy');
      const frames = await bench.during(['mii'], async (seen) => {
        await system.up();
        await system.linux?.withSlowMii(() =>
          bench.clock.until(() => (seen.some(resetsPhy) || bench.receiving) && !resetting(), Limit.LINK),
        );
        await bench.waitForTraffic();
      });
      if (!frames.some(resetsPhy)) throw new Skip('the driver does not reset its PHY');
      await bench.expectDuplex(Limit.NOTICE);
    },
  },
  {
    id: 'poll-traffic',
    does: 'Keep pinging while the driver looks at its PHY, twice',
    about: ['poll'],
    async wire(bench, { linux, code }) {
      // In lockstep a look may fit into one turn, so the driver is held at each step of it for a ping to come in.
      const poll = (): Promise<void> => bench.nextPoll().then(() => bench.settle());
      if (linux) return pingDuring(bench, linux, poll);
      if (code) return pingAfterAccesses(bench, code, poll);
      let polled = false;
      const pinging = async (): Promise<void> => {
        while (!polled) await bench.echo([100]);
      };
      const polls = bench.nextPoll().then(() => bench.nextPoll());
      await Promise.all([polls.finally(() => (polled = true)), pinging()]);
    },
  },
  {
    id: 'lost-interrupt',
    does: 'Lose the interrupt of one frame, and send another',
    async wire(bench) {
      for (const size of mixedSizes(5)) {
        bench.fault('lost-interrupt');
        const lost = bench.burst([size]);
        await bench.waitForTraffic();
        await bench.drain(lost);
      }
    },
  },
  {
    id: 'tx-unreaped',
    does: 'Lose every interrupt while the guest sends more frames than its ring holds',
    about: ['send', 'sent'],
    async shell(bench, linux) {
      const [count, size] = [100, 333];
      const address = `pack "S n C4 x8", 2, 9, ${bench.far.self.ip.replaceAll('.', ', ')}`;
      const sentOf = (frames: CardEvent<'frame'>[]): number =>
        frames.filter(({ direction, data }) => direction === 'tx' && data.length === size).length;
      let unprompted = 0;
      const frames = await bench.during(['frame'], async (seen) => {
        bench.fault('lost-interrupt', 10 * count);
        await linux.run(
          `perl -e 'socket S, 2, 2, 0; send S, "x" x ${size - UDP_HEADERS}, 0, ${address} or die $! for 1 .. ${count}'`,
        );
        bench.fault('clear');
        await bench.settle();
        unprompted = sentOf(seen);
        await bench.waitForTraffic();
      });
      checkEqual(sentOf(frames), count, 'every frame to be sent once');
      if (unprompted < count)
        bench.failLater(
          new Failure('queued frames to be sent with no further traffic', `${unprompted} of ${count} were`, [
            'sent',
            'send',
          ]),
        );
    },
  },
  {
    id: 'shared-line',
    does: 'Raise the interrupt line for another device, with and without traffic',
    async wire(bench) {
      for (const size of mixedSizes(100)) {
        await bench.during(['access'], (accesses) => {
          bench.strayInterrupt();
          return bench.expect(
            'the handler to look at the card',
            () => size % 2 || accesses.length > 0,
            Limit.REPLY,
          );
        });
        await bench.echo([size]);
      }
    },
  },
  {
    id: 'cable-pull',
    does: 'Pull the cable until the driver has looked, and put it back',
    wire: (bench) => bench.replug(),
  },
  {
    id: 'cable-flap',
    does: 'Pull the cable and put it back at once, during a burst',
    async wire(bench) {
      bench.burst(mixedSizes(20));
      bench.link('down');
      bench.link('up');
      await untilLinkIsKnown(bench);
    },
  },
  {
    id: 'partners',
    does: 'Move the cable to a partner of each speed and duplex, fixed and negotiating',
    about: ['phy', 'poll', 'start'],
    async wire(bench) {
      const speedOf = (partner: string): number => parseInt(partner.replace('auto:', ''));
      const first = bench.status().cable.partner;
      for (const partner of PARTNERS.filter((name) => bench.speeds.includes(speedOf(name)))) {
        await bench.replug(partner);
        await bench.waitForTraffic();
        check(
          bench.card.link.speed === speedOf(partner),
          "the partner's speed",
          `${describeLink(bench.card.link)} with ${partner}`,
        );
      }
      await bench.replug(first);
    },
  },
  {
    id: 'partner-duplex',
    does: 'Move the cable to a partner of the other duplex',
    async wire(bench) {
      await bench.replug(`auto:${bench.speeds.at(-1)}${bench.card.link.fullDuplex ? 'half' : 'full'}`);
      await bench.waitForTraffic();
      // The card finds a wrong duplex only in the frames that are sent.
      const end = bench.clock.seconds + Limit.NOTICE;
      while (!(await bench.clock.until(() => bench.duplexAgrees, 0.5)) && bench.clock.seconds < end)
        await bench.answers(100);
      await bench.expectDuplex(0);
    },
  },
  ...range(1, CheckCode.Overflow).map((code): SuiteScenario => ({
    id: `adapter-check-${code}`,
    does: `Halt the idle chip with adapter check ${code}`,
    async wire(bench) {
      await adapterCheck(bench, code);
      await bench.expectRestart();
    },
  })),
  {
    id: 'adapter-check-busy',
    does: 'Halt the chip twice with an adapter check: as the driver looks at its PHY, and with frames still to be sent',
    async wire(bench) {
      await bench.nextPoll();
      await adapterCheck(bench, CheckCode.TargetAbort);
      await bench.expectRestart();
      await bench.flows();
      await bench.backlog(3);
      await adapterCheck(bench, CheckCode.TargetAbort);
      await bench.expectRestart();
    },
  },
  {
    id: 'tx-watchdog',
    does: 'Hang the transmitter, and wait for the driver to reset the chip and receive again',
    about: ['reset', 'received'],
    async wire(bench) {
      await hangUntilWatchdog(bench);
      const { gauges } = bench;
      for (const size of mixedSizes(40)) {
        const ping = bench.far.ping(size);
        await bench.expect(
          'frames to be received again',
          () => ping.delivered && gauges.rxUnacked === 0,
          Limit.REPLY,
        );
      }
    },
  },
  {
    id: 'tx-hang',
    does: 'Hang the transmitter until the driver resets the chip, twice',
    async wire(bench) {
      await hangUntilWatchdog(bench);
      await bench.flows();
      await hangUntilWatchdog(bench);
    },
  },
];
