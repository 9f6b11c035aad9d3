/** Learns what a system's stack drops. Only what no fault of a driver's would explain is put down to the stack. */
import { Limit, mixedSizes, type Bench } from '../api/bench.ts';
import type { Ping } from '../api/far-end.ts';
import type { Limits } from '../api/limits.ts';
import { MIN_ECHO } from '../api/packets.ts';

const BURST = 300;
const BACKLOG = 100;
/** Moves both rings on by a number that divides the size of neither. */
const SHIFT = 7;

/** The longest ping that is answered, if longer ones reach memory and are not. The driver may be what loses those. */
export async function findLongestAnswered(bench: Bench): Promise<number | undefined> {
  const { longestEcho } = bench.far;
  const before = bench.card.counters.rxFrames;
  if ((await bench.answers(longestEcho)) || bench.card.counters.rxFrames === before) return undefined;
  let [answered, ignored] = [MIN_ECHO, longestEcho];
  while (ignored - answered > 1) {
    const size = (answered + ignored) >> 1;
    if (await bench.answers(size)) answered = size;
    else ignored = size;
  }
  return answered;
}

/** A full queue drops the same ping each time, wherever the driver's rings stand. */
async function findQueue(bench: Bench, send: () => Ping[] | Promise<Ping[]>): Promise<number | undefined> {
  const firstLost = async (): Promise<number> => {
    await bench.echo(mixedSizes(SHIFT));
    const pings = await send();
    bench.fault('clear');
    await bench.clock.until(() => pings.every(({ reply, drop }) => reply ?? drop), Limit.REPLY);
    await bench.waitForTraffic();
    return pings.findIndex(({ delivered, reply }) => delivered && !reply);
  };
  const first = await firstLost();
  return first > 0 && first === (await firstLost()) ? first : undefined;
}

/** Adds to `learnt` as it goes, since the driver may fail meanwhile. */
export async function learnQueues(bench: Bench, declared: Limits, learnt: Limits): Promise<void> {
  if (declared.burst === undefined)
    learnt.burst = await findQueue(bench, () => bench.burst(mixedSizes(BURST)));
  if (declared.queue === undefined) learnt.queue = await findQueue(bench, () => bench.backlog(BACKLOG));
}
