import { describe, expect, test } from 'vitest';
import { Bench, mixedSizes } from '../../src/suite/api/bench.ts';
import { arp, echoRequest } from '../../src/suite/api/packets.ts';
import { SCENARIOS } from '../../src/suite/scenarios/list.ts';
import { learnQueues } from '../../src/suite/systems/learn-limits.ts';
import { Linux } from '../../src/suite/systems/linux.ts';

const play = (id: string, bench, system = {}) => SCENARIOS.find((one) => one.id === id).wire(bench, system);
const nothing = async () => {};
const clock = { until: async (holds) => Boolean(holds()) };
const HOST = { mac: '02:00:00:00:00:01', ip: '10.0.2.15' };

describe('a flood', () => {
  /** Floods a guest that takes and answers this many of the pings. Returns the interval that they came at. */
  async function flood(taken: number, roundTripMs = 0.02) {
    let used;
    const far = {
      flood(count, _size, interval) {
        used = interval;
        return Array.from({ length: count }, (_, i) => (i < taken ? { delivered: true, reply: 1 } : {}));
      },
    };
    const run = async () => `round-trip min/avg/max = ${roundTripMs}/9/9 ms`;
    const system = { floodInterval: (size) => Linux.prototype.floodInterval.call({ run }, size) };
    await play('flood-short', { far, clock, waitForTraffic: nothing }, system);
    return used;
  }

  test('needs half of its frames to reach memory, on any kernel', async () => {
    await expect(flood(75)).rejects.toThrow('75 of 1500 reached memory');
    await expect(flood(749, 0.5)).rejects.toThrow('749 of 1500 reached memory');
  });

  test('comes at line rate, and slower only for a kernel that is slow without the driver', async () => {
    expect(await flood(750)).toBe(0);
    expect(await flood(750, 0.5)).toBeCloseTo(500e-6);
  });
});

test('a driver is blamed only for padding that it has added', async () => {
  const paddedWith = (byte: number) => {
    const padded = (frame) => Buffer.concat([frame, Buffer.alloc(18, byte)]);
    const far = {
      ping: () => ({ padding: 7, reply: padded(echoRequest(HOST, HOST, 1, 42)) }),
      ask() {},
      arpPadding: 7,
      arpReply: padded(arp('arp-reply', HOST, HOST)),
    };
    return play('padding', { far, echo: nothing, expect: nothing });
  };
  await expect(Promise.all([0, 7].map(paddedWith))).resolves.toHaveLength(2);
  await expect(paddedWith(6)).rejects.toThrow('leaks memory');
});

test('lost long frames fail frame-sizes unless the limit is declared', async () => {
  const sizes = (guest) => play('frame-sizes', { far: { guest, longestEcho: 1000 }, echo: nothing });
  await expect(sizes({ cutTo: 1000 })).rejects.toThrow('of over 1000 bytes');
  await expect(sizes({ limits: { longestFrame: 1000 } })).resolves.toBeUndefined();
});

describe("a stack's queue", () => {
  /** A bench on a guest that answers the pings of each burst that `answers` accepts. */
  function benchOn(answers: (inBurst: number, inAll: number) => boolean, limits = {}) {
    let [inBurst, inAll] = [0, 0];
    const ping = () => ({
      delivered: true,
      frame: inAll,
      reply: answers(inBurst++, inAll++) ? Buffer.of() : undefined,
    });
    const bench = new Bench(
      { card: { gauges: { settled: true } } },
      { ping, guest: { limits } },
      { ...clock, idle: true },
    );
    const waitForTraffic = async () => void (inBurst = 0);
    return Object.assign(bench, {
      waitForTraffic,
      fault() {},
      echo: async ({ length }) => void (inAll += length),
    });
  }
  async function learnt(bench) {
    const limits = {};
    await learnQueues(bench, { queue: 1 }, limits);
    return limits.burst;
  }

  test('is learnt if it drops the same ping each time, and a loss where the ring wraps is not', async () => {
    expect(await learnt(benchOn((inBurst) => inBurst < 50))).toBe(50);
    expect(await learnt(benchOn((_, inAll) => inAll % 32 !== 31))).toBeUndefined();
  });

  test('excuses only the pings past it', async () => {
    const drain = (bench) => bench.drain(bench.burst(mixedSizes(60)));
    await expect(drain(benchOn((i) => i < 50, { burst: 50 }))).resolves.toBeUndefined();
    await expect(drain(benchOn((i) => i < 49, { burst: 50 }))).rejects.toThrow('1 of 60 got none (frame 49)');
    await expect(drain(benchOn((i) => i < 50))).rejects.toThrow('10 of 60 got none (the first is frame 50)');
  });
});
