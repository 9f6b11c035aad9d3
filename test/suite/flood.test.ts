import { expect, test } from 'vitest';
import { FRAMES } from '../../src/suite/scenarios/frames.ts';

/** Floods a guest that takes and answers the pings whose number `takes` accepts. */
function flood(takes: (number: number) => boolean) {
  let sent = 0;
  const bench = {
    lossless: true,
    far: { ping: () => (takes(sent++) ? { delivered: true, reply: Buffer.of() } : {}) },
    clock: { until: async () => true },
    waitForTraffic: async () => {},
  };
  return FRAMES.find(({ id }) => id === 'flood-short').wire(bench);
}

test('a flood is passed by a kernel as slow as one with KASAN, and failed by a driver that stops when its ring is full', async () => {
  await expect(flood((number) => number % 1500 < 240)).resolves.toBeUndefined();
  await expect(flood((number) => number % 1500 < 56)).rejects.toThrow('560 of 15000 reached memory');
});
