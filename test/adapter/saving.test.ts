import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import fc from 'fast-check';
import { pack, unpack } from 'msgpackr';
import { expect, test, vi } from 'vitest';
import { BOARDS } from '../../src/device/board/catalogue.ts';
import { Alarm } from '../../src/host/loop.ts';
import { RecordedSource } from '../../src/inspector/recorded-source.ts';
import { TraceReader } from '../../src/observe/trace/reader.ts';
import { Replay } from '../../src/observe/trace/replay.ts';
import { StateError, count, fields, versioned } from '../../src/device/pci/state.ts';
import { start } from '../support/commands.ts';
import { RX_EOF } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { holds } from '../support/property.ts';
import { BOTH_MODES } from '../support/rig.ts';
import { scratchPath, serve } from '../support/served.ts';

/**
 * The fields that need no saving, by class. Each never changes, follows from saved ones, or belongs to the host.
 * Functions, and references to parts that are looked at on their own, are not listed.
 */
const UNSAVED = {
  Card: 'spec world rom nextWake gauges',
  Context: 'time stream events',
  Chip: 'wiring',
  PciConfig: 'table owners writable clearable bars romSize',
  RegisterFile: 'table owners writable clearable',
  SerialPins: 'wiring',
  Dio: 'revision',
  AddressFilter: 'dio',
  Interrupts: 'line',
  Dma: 'bus bytes',
  Mac: 'linuxHash',
  Fifo: 'frames slots first bytes',
  Timer: 'timeline fire',
  MiiBus: 'phys pulledUp',
  FrontEnd: 'managed loopback current',
  InternalPhy: 'name address table remembersSync',
  Dp83840a: 'name address table remembersSync interrupting',
  Tnete211: 'name address table remembersSync',
  TimedCard: 'timing world wake now due wakeAt accesses',
  Batching: 'gauges',
  IgnoredInterruptWatch: 'world',
  LineRateWire: 'gauges',
  Room: 'gauges list',
  Gauges: '',
  Alarm: 'at',
  Findings: 'rules',
  Cable: 'clock card turn started backend backendUp backendPaused backendFull',
  Lane: 'minLength frames slots first bytes',
  Dice: 'state',
};

const isInstance = (value) => /^class /.test(String(value?.constructor));

test.each(BOTH_MODES)(
  'in %s mode every field of every board is saved, or known to need none',
  async (mode) => {
    const boards = new Map(BOARDS.map(({ name, externalPhy }) => [externalPhy, name])).values();
    for (const board of boards) {
      const { timed, cable, findings } = (await serve({ board, mode })).adapter;
      const savedKeys = (part) => Object.keys(part.constructor.SAVED ?? part.save?.() ?? {});
      const parts = new Set([timed, timed.card, timed.card.gauges, cable, findings]);
      for (const part of parts)
        for (const key of savedKeys(part)) if (isInstance(part[key])) parts.add(part[key]);

      const forgotten = [...parts].flatMap((part) => {
        const { name } = part.constructor;
        const known = [...savedKeys(part), ...(UNSAVED[name]?.split(' ') ?? [])];
        return Object.entries(part)
          .filter(([key, value]) => !known.includes(key) && typeof value !== 'function' && !parts.has(value))
          .map(([key]) => `${name}.${key}`);
      });
      expect(forgotten).toEqual([]);
    }
  },
);

/** A card an hour old with its pin up, a finding, a fault, and a frame still on a bad cable. */
async function busyCard() {
  const card = await serve();
  card.adapter.clock.jumpTo(3600e6);
  const driver = card.attach().up();
  const lists = driver.listen();
  driver.command(0x100);
  card.arrive(frame(80, 1), Buffer.alloc(5));
  driver.until(() => driver.received(lists[0]));
  card.adapter.pause();
  card.control('link', 'partner', 'auto:100full');
  card.control('fault', 'deferral', '3');
  card.control('fault', 'duplicate', '0.001', '7');
  card.arrive(frame(90, 2));
  return { card, driver, lists, state: unpack(pack(card.adapter.save())) };
}

test('a restored card has its status, time, pin and cable, and its recordings begin there', async () => {
  const old = await busyCard();
  const files = { trace: scratchPath('trace'), pcap: scratchPath('pcap') };
  const card = await serve(files);
  const driver = card.attach();
  driver.client.reset();
  driver.write(7, 0x10, 4, 0xffffffff);
  old.driver.ram.copy(driver.ram);
  card.adapter.pause();
  card.adapter.restore(old.state);
  driver.wait();
  expect(card.control('status')).toEqual({ ...old.card.control('status'), requests: expect.any(Number) });
  expect(driver.trigger.take()).toBe(0);

  card.adapter.unpause();
  expect(driver.trigger.take()).toBe(1);
  driver.until(() => driver.received(old.lists[1]));
  expect([driver.cause(), driver.received(old.lists[1])]).toEqual([RX_EOF, frame(90, 2)]);
  driver.client.close();
  await card.adapter.close();

  const [first, ...rest] = new TraceReader(files.trace).events();
  expect([first.type, first.time >= old.state.time]).toEqual(['restore', true]);
  const replay = new Replay(new TraceReader(files.trace));
  replay.run();
  expect([replay.difference, replay.matched > rest.length / 2]).toEqual([undefined, true]);
  const { status } = new RecordedSource(new TraceReader(files.trace), Infinity).first.update(Infinity);
  expect(status.counters.rxFrames).toBe(2);
  const capture = readFileSync(files.pcap);
  const second = 48 + capture.readUInt32LE(52);
  const stamp = capture.readUInt32LE(second + 12) * 2 ** 32 + capture.readUInt32LE(second + 16);
  expect(Math.abs(stamp / 1000 - Date.now())).toBeLessThan(600_000);
});

test("on a clock of the caller's, two runs from one state give the same trace, byte for byte", async () => {
  const { state, driver: old, lists } = await busyCard();
  const run = async (hostPause: number) => {
    const alarms: Alarm[] = [];
    let now = 0;
    const clock = {
      now: () => now,
      access: () => now++,
      alarm: (ring) => alarms[alarms.push(new Alarm(ring, () => {})) - 1],
    };
    const trace = scratchPath('trace');
    const { adapter, attach } = await serve({ trace }, { clock });
    const driver = attach();
    old.ram.copy(driver.ram);
    adapter.server.pollInterrupt();
    now = state.time;
    adapter.restore(state);
    for (let step = 0; step < 5; step++, now += 1000) {
      for (const alarm of alarms.filter(({ at }) => at <= now)) {
        alarm.set(Infinity);
        alarm.ring();
      }
      expect(adapter.server.pollInterrupt()).toBe(true);
      driver.cause();
      driver.client.intx('UNMASK');
      driver.wait(hostPause);
    }
    expect(driver.received(lists[1])).toEqual(frame(90, 2));
    await adapter.close();
    return readFileSync(trace);
  };
  expect((await run(0)).equals(await run(5000))).toBe(true);
});

test('a trace into a pipe goes on across a restore, and replays', async () => {
  const { state } = await busyCard();
  const [fifo, copy] = [scratchPath('fifo'), scratchPath('copy')];
  execFileSync('mkfifo', [fifo]);
  const { adapter, attach } = await serve({ trace: fifo });
  const reader = start(['cp', fifo, copy]);
  const driver = attach().up();
  adapter.pause();
  adapter.restore(state);
  expect(driver.cause()).toBe(RX_EOF);
  await vi.waitUntil(() => statSync(copy, { throwIfNoEntry: false })?.size, 20_000);
  await adapter.close();
  await reader.ended;
  const replay = new Replay(new TraceReader(copy));
  replay.run();
  expect([replay.difference, replay.snapshot().counters.rxFrames]).toEqual([undefined, 1]);
});

test.each(['v1', 'v2'])('the state of sample %s is restored whole', async (version) => {
  const card = await serve();
  const driver = card.attach();
  card.adapter.pause();
  card.adapter.restore(unpack(readFileSync(`test/samples/${version}.state`)));
  expect(card.control('status')).toMatchObject({
    link: { speed: 100 },
    counters: { rxFrames: 1 },
    faults: { deferral: 3 },
    findings: [{ id: 'reserved-bits' }],
    cable: { partner: 'auto:100full', duplicate: 0.001, seed: 7, queued: 1, drops: { 'bad-frame': 1 } },
  });
  expect([driver.cause(), card.adapter.clock.now() > 3600e6]).toEqual([RX_EOF, true]);
});

test.each([
  ['as after a reset', 0, false],
  ['as a BSD set it, with the cable out', 0x62, true],
])('a state of version 1 with PCR %s has no forced link', async (_, pcr, pulled) => {
  const state = unpack(readFileSync('test/samples/v1.state'));
  const phy = state.card.frontEnd.external;
  phy.registers.bytes[2 * 0x17] = pcr;
  if (pulled) Object.assign(phy, { partner: 0, line: { speed: 0, fullDuplex: false } });
  const trace = scratchPath('trace');
  const card = await serve({ trace });
  const driver = card.attach();
  card.adapter.restore(state);
  expect([card.control('status').link.speed, driver.mii(1, 0x17)]).toEqual([pulled ? 0 : 100, pcr | 0x40]);
  card.control('link', 'down');
  expect(card.control('status').link.speed).toBe(0);
  driver.client.close();
  await card.adapter.close();
  const replay = new Replay(new TraceReader(trace));
  replay.run();
  expect([replay.difference, replay.matched > 100]).toEqual([undefined, true]);
});

test('a paused card leaves memory alone', async () => {
  const { card, driver, lists } = await busyCard();
  const [list] = driver.send(frame());
  expect([driver.received(lists[1]), driver.cstat(list)]).toEqual([undefined, 0x3000]);
  card.adapter.unpause();
  driver.until(() => driver.received(lists[1]) && driver.cstat(list) === 0x7800);
});

test('a state with any value of the wrong kind is refused by its path, and changes nothing', async () => {
  const { state } = await busyCard();
  const { adapter } = await serve();
  const paths = (data): string[][] =>
    data && typeof data === 'object' && !Buffer.isBuffer(data)
      ? Object.keys(data).flatMap((key) => [[key], ...paths(data[key]).map((path) => [key, ...path])])
      : [];
  const before = { ...adapter.save(), time: 0 };
  holds(
    fc.property(fc.constantFrom(...paths(state)), fc.constantFrom(undefined, NaN, 5n), (path, wrong) => {
      const damaged = unpack(pack(state));
      path.slice(0, -1).reduce((data, key) => data[key], damaged)[path.at(-1)] = wrong;
      expect(() => adapter.restore(damaged)).toThrow(
        `damaged: state.${path.join('.').replace(/\.(\d+)/g, '[$1]')} is`,
      );
    }),
  );
  expect({ ...adapter.save(), time: 0 }).toEqual(before);
});

test.each([
  [{ version: 99 }, 'upgrade thunderlan'],
  [{ board: 'netflex' }, 'saved with --board netflex'],
  [{ mode: 'faithful' }, 'saved with --mode faithful'],
])('a state with %o is refused', async (change, reason) => {
  const { adapter } = await serve();
  expect(() => adapter.restore({ ...adapter.save(), ...change })).toThrow(reason);
  expect(() => adapter.restore(null)).toThrow(StateError);
});

test('old data goes through each later upgrade, in order', () => {
  const shape = versioned(fields({ n: count }), [({ m }) => ({ n: m }), ({ n }) => ({ n: n * 10 })]);
  const stored = [{ version: 1, m: 4 }, { version: 2, n: 4 }, shape.save({ n: 40 })];
  for (const data of stored) shape.check(data, {}, 'state');
  expect(stored.map((data) => shape.load(data, {}))).toEqual(Array(3).fill({ n: 40 }));
});
