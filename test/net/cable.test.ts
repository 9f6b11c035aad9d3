import { expect, test } from 'vitest';
import { BROADCAST, frame, withCrc } from '../support/frames.ts';
import { serve } from '../support/served.ts';

const numbered = (count: number) => Array.from({ length: count }, (_, i) => frame(100, i));

test('a 42-byte frame from the host arrives padded, and its CRC covers the padding', async () => {
  const card = await serve();
  const driver = card.attach().up({ netConfig: 0x1000 });
  const lists = driver.listen();
  card.arrive(frame(100));
  driver.take(lists[0]);
  card.arrive(frame(42, 0, BROADCAST));
  expect(driver.take(lists[1])).toEqual(withCrc(Buffer.concat([frame(42, 0, BROADCAST)], 60)));
});

test('with no Rx list the backend is paused, and goes on with nothing lost or reordered', async () => {
  const card = await serve();
  const pauses = [];
  card.adapter.cable.backend.setPaused = (paused) => pauses.push(paused);
  const driver = card.attach().up();
  card.arrive(...numbered(200));
  driver.wait();
  expect(pauses).toEqual([true]);
  expect(driver.listen(200).map((list) => driver.take(list))).toEqual(numbered(200));
  expect(pauses).toEqual([true, false]);
});

test('a backend that takes nothing stalls the Tx channel, and loses nothing', async () => {
  const card = await serve();
  const { cable } = card.adapter;
  const { send } = cable.backend;
  cable.backend.send = () => false;
  const driver = card.attach().up();
  const lists = driver.send(...numbered(300));
  driver.wait(20_000);
  expect(driver.cstat(lists[299])).toBe(0x3000);
  cable.backend.send = send;
  cable.writable();
  driver.until(() => card.wire.length === 300);
  expect(card.wire).toEqual(numbered(300));
});

test('while the interface is down frames are dropped, and nothing is kept or timed', async () => {
  const card = await serve();
  const driver = card.attach();
  card.arrive(...numbered(1000));
  driver.until(() => card.adapter.cable.queued === 0);
  expect(card.control('status').counters.drops['in-reset']).toBe(1000);
  expect(card.adapter.card.context.time.next).toBe(Infinity);
});

async function impaired(...fault: string[]) {
  const card = await serve();
  const driver = card.attach().up();
  card.control('fault', ...fault);
  driver.transmit(...numbered(100));
  driver.until(() => card.adapter.cable.queued === 0);
  driver.client.close();
  return card.wire;
}

test('loss is repeatable by its seed', async () => {
  const first = await impaired('loss', '0.5', '7');
  expect(Math.abs(first.length - 50)).toBeLessThan(20);
  expect(await impaired('loss', '0.5', '7')).toEqual(first);
  expect(await impaired('loss', '0.5', '8')).not.toEqual(first);
});

test('duplication sends a frame twice, and corruption flips one bit of it', async () => {
  expect(await impaired('duplicate', '1')).toEqual(numbered(100).flatMap((bytes) => [bytes, bytes]));
  const flipped = (a: Buffer, b: Buffer) =>
    [...a]
      .map((byte, i) => (byte ^ b[i]).toString(2))
      .join('')
      .replaceAll('0', '');
  expect((await impaired('corrupt', '1')).map((bytes, i) => flipped(bytes, frame(100, i)))).toEqual(
    Array(100).fill('1'),
  );
});

test('delay holds frames back, in order', async () => {
  const card = await serve();
  card.control('fault', 'delay', '10000');
  card.attach().up().transmit(frame());
  expect([card.wire, card.adapter.cable.queued]).toEqual([[], 1]);
  expect(await impaired('delay', '20')).toEqual(numbered(100));
});
