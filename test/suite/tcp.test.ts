import { readdirSync, readlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Bench } from '../../src/suite/api/bench.ts';
import { FarEnd, unknownPeer } from '../../src/suite/api/far-end.ts';
import { VirtualClock } from '../../src/vm/lockstep/virtual-clock.ts';
import { Waits } from '../../src/vm/lockstep/waits.ts';
import { MAC, arpRequest, dhcpDiscover, tcp } from '../support/frames.ts';
import { serve } from '../support/served.ts';

const [SYN, RST, ACK] = [2, 4, 16];
const FAR = '10.0.2.14';
const sequenceOf = (frame: Buffer) => frame.readUInt32BE(38);
const dataOf = (frame: Buffer) => frame.toString('latin1', 54, 14 + frame.readUInt16BE(16));

/** A bench in virtual time, where the test stands in for the card and its guest. */
async function virtualBench(ip = '10.0.2.15', netdev = 'none') {
  const clock = new VirtualClock();
  const { adapter } = await serve({ netdev }, { clock });
  const waits = new Waits({ now: () => clock.now(), advance: async (until) => void clock.ringNext(until) });
  const bench = new Bench(adapter, new FarEnd(adapter, waits, { ...unknownPeer(ip), mac: MAC }), waits);
  const heard: { time: number; frame: Buffer }[] = [];
  adapter.timed.offer = ({ bytes, length }) => {
    heard.push({ time: clock.now(), frame: Buffer.from(bytes.subarray(0, length)) });
    return 0;
  };
  /** Sends a frame, and returns those that come within so many seconds. */
  const say = async (frame: Buffer, seconds = 0.01) => {
    const before = heard.length;
    adapter.cable.transmit(frame, frame.length, false);
    await bench.wait(seconds);
    return heard.slice(before).map(({ frame }) => frame);
  };
  /** Returns what the guest must acknowledge next. */
  const connect = async (port: number) => sequenceOf((await say(tcp(FAR, port, SYN, 0, 0)))[0]) + 1;
  return { adapter, bench, heard, say, connect };
}

const openSockets = () =>
  readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).match(/^socket:.*/) ?? [];
    } catch {
      return [];
    }
  });

describe("the far end's TCP", () => {
  test("moves bytes both ways, with no socket of the host's", async () => {
    const { bench, say, connect } = await virtualBench();
    const before = openSockets();
    const port = await bench.listen(80);
    expect(port).toMatchObject({ address: FAR, port: 80 });
    port.send('');
    port.send('early');
    const next = await connect(80);
    expect((await say(tcp(FAR, 80, ACK, 1, next))).map(dataOf)).toEqual(['early']);
    await say(tcp(FAR, 80, ACK, 1, next + 5, 'one'));
    await say(tcp(FAR, 80, ACK, 4, next + 5, ' and two'));
    expect(String(port.received)).toBe('one and two');
    expect(before).toEqual(expect.arrayContaining(openSockets()));
  });

  test("sends again by the card's clock, the same whatever the host and other cards do", async () => {
    const run = async (meanwhile = async () => {}) => {
      const { adapter, bench, heard, say, connect } = await virtualBench();
      (await bench.listen(80)).send('never acknowledged');
      await say(tcp(FAR, 80, ACK, 1, await connect(80)));
      await meanwhile();
      adapter.loop.runUntil(() => false, 20);
      await bench.wait(60);
      return heard;
    };
    const alone = await run();
    const times = alone.filter(({ frame }) => dataOf(frame) === 'never acknowledged').map(({ time }) => time);
    expect(times.length).toBeGreaterThan(3);
    expect(times.at(-1)).toBeGreaterThan(10e6);
    expect(await run(async () => void (await run()))).toEqual(alone);
  });

  test("is behind the cable's faults", async () => {
    const { adapter, bench, say } = await virtualBench();
    await bench.listen(80);
    bench.fault('loss', 1);
    expect(await say(tcp(FAR, 80, SYN, 0, 0))).toEqual([]);
    expect(adapter.cableDrops).toMatchObject({ loss: 1 });
  });

  test('refuses a port that is not open, and one where the host listens', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const { bench, say } = await virtualBench();
    await bench.listen(80);
    for (const address of [FAR, '10.0.2.2']) {
      const replies = await say(tcp(address, server.address().port, SYN, 0, 0));
      expect(replies.map((frame) => frame[47])).toEqual([RST | ACK]);
    }
  });

  test("leaves ARP for its address to the far end, and gives leases by the card's clock, before and after", async () => {
    const { bench, say } = await virtualBench(undefined, 'user,restrict=on,ipv6=off');
    await bench.wait(5);
    const offered = async () => (await say(dhcpDiscover())).map((frame) => frame.subarray(58, 62).join('.'));
    expect(await offered()).toEqual(['10.0.2.15']);
    await bench.listen(80);
    expect(await offered()).toEqual(['10.0.2.15']);
    expect(await say(arpRequest(FAR))).toEqual([]);
  });

  test.each([
    ['192.168.7.1', '192.168.7.2'],
    ['192.168.7.3', '192.168.7.2'],
    ['172.16.0.254', '172.16.0.253'],
  ])('serves a guest at %s from %s', async (ip, address) => {
    const { bench, say } = await virtualBench(ip);
    expect((await bench.listen(80)).address).toBe(address);
    const replies = await say(tcp(address, 80, SYN, 0, 0, '', ip));
    expect(replies.map((frame) => frame[47])).toEqual([SYN | ACK]);
  });

  test('has limits, and names them', async () => {
    const { bench } = await virtualBench();
    for (const bad of [0, 65536, 1.5, '80', undefined])
      await expect(bench.listen(bad)).rejects.toThrow('from 1 to 65535');
    const port = await bench.listen(1);
    await expect(bench.listen(1)).rejects.toThrow('already open');
    for (let number = 2; number <= 64; number++) await bench.listen(number);
    await expect(bench.listen(65)).rejects.toThrow('64 TCP ports');
    port.write(Buffer.alloc(64 << 20));
    await bench.wait(0);
    port.write(Buffer.of(1));
    await expect(bench.wait(0)).rejects.toThrow('at most 64 MiB');
  });
});

test("in lockstep, the user-mode network's timers go by the card's clock", async () => {
  const { adapter, bench, say, connect } = await virtualBench(undefined, 'user,restrict=on,ipv6=off');
  adapter.cable.backend.addService(FAR, 80, { write() {}, read() {} });
  await say(arpRequest(FAR));
  await connect(80);
  expect(await bench.during(['cableDrop'], () => (bench.link('down'), bench.wait(20)))).not.toEqual([]);
});
