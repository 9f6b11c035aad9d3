/** The things that a system asks of a driver, as the search does them. */
import { CheckCode } from '../../device/chip/registers.ts';
import { Limit } from '../api/bench.ts';
import { INTERFACE, type Linux } from '../systems/linux.ts';
import { MAX_SIZE, MIN_ECHO } from '../api/packets.ts';
import { expectSilence } from '../api/silence.ts';
import { checkPacketCounts } from '../scenarios/counters.ts';
import { adapterCheck, expectWatchdog } from '../scenarios/trouble.ts';
import type { Operation } from './operation.ts';
import { REQUESTS } from './requests.ts';

/** Longer than a driver's link poll. */
const POLL_SECONDS = 1.1;

async function checkClosed(linux: Linux): Promise<void> {
  await expectSilence(linux.bench);
  linux.checkLeaks(linux.heldWhenDown, 'at a close');
}

export async function checkUnloaded(linux: Linux): Promise<void> {
  await expectSilence(linux.bench);
  linux.checkLeaks({}, 'at an unload');
}

/** The frames before it complete while the last is being handed to the driver. */
function sending(name: string, during: string, before: number): Operation {
  return {
    name,
    during,
    repeats: true,
    only: 'transmit',
    meanwhile: (bench) => bench.fault('clear'),
    run: (bench, linux, instrument) =>
      instrument(async () => {
        const pings = await linux.undisturbed(() => bench.backlog(before, 16));
        const last = bench.far.ping(100);
        await bench.clock.until(() => bench.gauges.rxUnacked === 0 && bench.clock.idle, Limit.REPLY);
        bench.fault('clear');
        await linux.undisturbed(() => bench.drain([...pings, last]));
      }),
  };
}

export const OPERATIONS: Operation[] = [
  sending('send', 'a frame is sent', 1),
  sending('send-full', 'a frame meets a full ring', 64),
  {
    ...sending('send-old', 'a frame is sent by revision 23h', 1),
    boot: { board: 'netflex-integrated', shared: true },
  },
  {
    name: 'send-idle',
    during: 'a frame starts the transmitter',
    only: 'transmit',
    repeats: true,
    run: (bench, _, instrument) => instrument(() => bench.drain(bench.burst([100]))),
  },
  {
    name: 'led',
    during: 'the activity LED is timed',
    boot: { board: 'netelligent-100', shared: true },
    repeats: true,
    withOwnWork: true,
    run: (bench, linux, instrument) =>
      instrument(async () => {
        // Pings over several ticks, so that the first one's timer has to be extended.
        await linux.undisturbed(async () => {
          for (const end = bench.clock.seconds + 0.05; bench.clock.seconds < end;) await bench.echo([100]);
        });
        await bench.clock.until(() => !bench.status().leds.activity, 0.25);
      }),
  },
  {
    name: 'statistics',
    during: 'the statistics are read',
    repeats: true,
    only: 'statistics',
    timerSeconds: POLL_SECONDS,
    run: (bench, linux, instrument) =>
      checkPacketCounts(bench, linux, () =>
        instrument(() => linux.run(`read n <${INTERFACE}/statistics/rx_packets`)),
      ),
  },
  ...REQUESTS,
  {
    name: 'link',
    during: 'the link is lost and found',
    withOwnWork: true,
    run: (bench, _, instrument) =>
      instrument(() =>
        bench
          .replug()
          .then(() => bench.nextPoll())
          .then(() => bench.settle()),
      ),
  },
  {
    name: 'load',
    during: 'the module is loaded',
    boot: { unloaded: true },
    together: 'callees',
    async run(_, linux, instrument) {
      await instrument(() => linux.load());
      await linux.up();
    },
  },
  {
    name: 'open',
    during: 'the interface comes up',
    boot: { down: true },
    together: 'helpers',
    timerSeconds: 0.1,
    withOwnWork: true,
    run: (bench, linux, instrument) =>
      instrument(() =>
        linux
          .up()
          .then(() => bench.expectRestart())
          .then(() => bench.settle()),
      ),
  },
  {
    name: 'close',
    during: 'the interface goes down',
    together: 'helpers',
    countsLeaks: true,
    timerSeconds: POLL_SECONDS,
    async run(_, linux, instrument) {
      await instrument(() => linux.down());
      await checkClosed(linux);
      await linux.up();
    },
  },
  {
    name: 'close-early',
    during: 'the interface goes down before its link has come',
    boot: { early: true },
    together: 'callees',
    timerSeconds: POLL_SECONDS,
    async run(bench, linux, instrument) {
      await instrument(() => linux.down());
      await expectSilence(bench);
    },
  },
  {
    name: 'sleep',
    during: 'the machine sleeps and wakes',
    together: 'callees',
    timerSeconds: POLL_SECONDS,
    run: (_, linux, instrument) => instrument(() => linux.sleep()),
  },
  {
    name: 'unload',
    during: 'the module is unloaded',
    together: 'callees',
    countsLeaks: true,
    timerSeconds: POLL_SECONDS,
    async run(_, linux, instrument) {
      await instrument(() => linux.unload());
      await checkUnloaded(linux);
    },
  },
  {
    name: 'watchdog',
    during: 'the watchdog resets a hung transmitter',
    together: 'callees',
    timerSeconds: POLL_SECONDS,
    async run(bench, _, instrument) {
      await bench.backlog(100, 16);
      await instrument(() =>
        expectWatchdog(bench).then(() => bench.clock.until(() => bench.clock.idle, Limit.REPLY)),
      );
      await bench.expectRestart();
    },
  },
  {
    name: 'adapter-check',
    during: 'the driver recovers from an adapter check',
    together: 'callees',
    timerSeconds: POLL_SECONDS,
    async run(bench, _, instrument) {
      await instrument(() => adapterCheck(bench, CheckCode.TargetAbort).then(() => bench.settle()));
      await bench.expectRestart();
    },
  },
];

/** One frame that needs no padding, and one that does. */
export const SIZES = [MAX_SIZE, MIN_ECHO];
/** For error paths alone: nothing can come into an interrupt handler. */
export const TRAFFIC: Operation = {
  name: 'traffic',
  during: 'frames come and go',
  run: (bench, _, instrument) => instrument(() => bench.echo(SIZES)),
};
