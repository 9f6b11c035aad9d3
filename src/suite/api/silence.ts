import type { Bench } from './bench.ts';
import { Failure } from './failure.ts';

/** Longer than the period of any driver's link poll. */
const SILENCE_SECONDS = 1.2;

/** Nothing may reach memory, and nothing may touch the card, while frames come for longer than any poll. */
export async function expectSilence(bench: Bench): Promise<void> {
  const end = bench.clock.seconds + SILENCE_SECONDS;
  const events = await bench.during(['dma', 'access', 'irq'], async (seen) => {
    while (bench.clock.seconds < end && seen.length === 0) {
      bench.far.ping(100);
      await bench.wait(0.1);
    }
  });
  const expect = (holds: boolean, expected: string, came: string): void => {
    if (!holds) throw new Failure(expected, came, ['reset', 'start', 'poll', 'phy']);
  };
  expect(!events.some(({ type }) => type === 'dma'), 'no DMA', 'the card put a frame into memory');
  expect(
    events.length === 0,
    'the card to be left alone',
    `the driver went on to use it, ${events.length} times`,
  );
  expect(
    bench.card.channels.every(({ state }) => state !== 'running'),
    'the channels to be stopped',
    'one still has its lists',
  );
  expect(!bench.gauges.interruptsOn, "the card's interrupts to be off", 'they are on');
}
