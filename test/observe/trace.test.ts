import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { RecordedSource } from '../../src/inspector/recorded-source.ts';
import { Replay } from '../../src/observe/trace/replay.ts';
import { TraceReader } from '../../src/observe/trace/reader.ts';
import { thunderlan } from '../support/commands.ts';
import { frame } from '../support/frames.ts';
import { rewriteTrace } from '../support/recording.ts';
import { Rig } from '../support/rig.ts';

/** One for each format version. They are never recorded again. */
const SAMPLES = [
  { path: 'test/samples/v1.trace', version: 1, events: 963 },
  { path: 'test/samples/v2.trace', version: 2, events: 966 },
];

describe.each(SAMPLES)('a trace of version $version', ({ path, version, events }) => {
  test('opens whole', () => {
    const trace = new TraceReader(path);
    const all = [...trace.events()];
    const { header } = trace;
    expect([header.version, header.board.name, header.mode, all.length, trace.cut]).toEqual([
      version,
      'netelligent-embedded',
      version === 1 ? 'fast' : 'faithful',
      events,
      false,
    ]);
    expect(all).toContainEqual(
      expect.objectContaining({ type: 'frame', direction: 'rx', data: frame(80, 2) }),
    );
  });

  test('is shown, checked, compared and covered', async () => {
    const output = async (...args: string[]) => (await thunderlan('trace', ...args, path)).stdout;
    expect(await output('show')).toMatch(/GO Tx0[^]*ARP who has[^]*adapter check 4/);
    expect(await output('check')).toContain('unpadded-frame');
    expect(await output('diff', path)).toContain('The drivers did the same');
    expect(await output('coverage')).toMatch(/NetCmd/);
  });

  test('is viewed to its end', () => {
    const { status, frames, chains, recording, registers } = new RecordedSource(
      new TraceReader(path),
      Infinity,
    ).first.update(Infinity, Infinity);
    expect(status).toMatchObject({
      link: { speed: 0 },
      counters: { txFrames: 2, rxFrames: 1, adapterChecks: 1, drops: { 'crc-error': 1 } },
    });
    expect([frames.length, recording.problem]).toEqual([5, undefined]);
    expect(recording.note?.startsWith('An earlier model') ?? false).toBe(version === 1);
    expect(chains.map(({ lists }) => lists.length)).toEqual([2, 0, 1]);
    expect(chains[0].state).toContain('Halted by adapter check 4');
    expect(registers[1].registers).toContainEqual(
      expect.objectContaining({ name: 'Areg0', value: '52:54:00:54:4C:01' }),
    );
  });

  test('replays, or says that an earlier model made it', async () => {
    const { stdout } = await thunderlan('trace', 'replay', path);
    expect(stdout).toContain(
      version === 1 ? 'An earlier model of the card made this' : `${events - 2} events replayed with no`,
    );
  });
});

test('a trace of version 3 that begins at a resume is shown, checked, replayed and viewed', async () => {
  const path = 'test/samples/v3.trace';
  const output = async (...args: string[]) => (await thunderlan('trace', ...args, path)).stdout;
  expect(await output('show')).not.toContain('QEMU');
  expect(await output('show', '--all')).toMatch(
    /^3600\S+ +command +the card is restored[^]*is signalled[^]*Ack Rx EOF x2/,
  );
  expect(await output('check')).toContain('unpadded-frame');
  expect(await output('replay')).toMatch(/^\d\d+ events replayed with no difference/);
  const { status, recording } = new RecordedSource(new TraceReader(path), Infinity).first.update(Infinity);
  expect([status.counters.rxFrames, status.counters.txFrames, recording.note]).toEqual([2, 1, undefined]);
  const damaged = rewriteTrace(path, (_, [restore]) => delete restore[2].chip.dma);
  expect((await thunderlan('trace', 'replay', damaged)).stderr).toContain('is damaged');
});

test('a trace of version 4 replays, and one of version 3 that read the old PCR says why it does not', async () => {
  const path = 'test/samples/v4.trace';
  expect((await thunderlan('trace', 'replay', path)).stdout).toMatch(
    /^\d+ events replayed with no difference/,
  );
  const older = rewriteTrace(path, (header, rows) => {
    header.version = 3;
    const mii = header.events.findIndex(([type]) => type === 'mii');
    rows.find(([type, , , register]) => type === mii && register === 0x17)[5] = 0;
  });
  expect((await thunderlan('trace', 'replay', older)).stdout).toContain(
    'An earlier model of the card made this',
  );
  const { status, recording } = new RecordedSource(new TraceReader(older), Infinity).first.update(Infinity);
  expect([status.counters.txFrames, status.link.speed, recording.problem]).toEqual([2, 0, undefined]);
});

test('a replay needs no mode: the label may say anything', () => {
  const replay = new Replay(
    new TraceReader(rewriteTrace(SAMPLES[1].path, (header) => (header.mode = 'fast'))),
  );
  replay.run();
  expect([replay.difference, replay.matched]).toEqual([undefined, SAMPLES[1].events - 2]);
});

test('an EEPROM image of the first release opens unchanged', () => {
  const rig = new Rig({ eeprom: 'test/samples/v1.eeprom' });
  expect([rig.card.snapshot().eeprom, rig.read(7, 0, 4)]).toEqual([
    readFileSync('test/samples/v1.eeprom'),
    0xb0110e11,
  ]);
});

test('an unknown kind of event is passed over, and a later version is refused', () => {
  const [{ path, events }] = SAMPLES;
  const extended = rewriteTrace(path, (header, rows) =>
    rows.push([header.events.push(['novelty', 'x']) - 1, 5, 'y']),
  );
  expect([...new TraceReader(extended).events()]).toHaveLength(events);
  expect(() => new TraceReader(rewriteTrace(path, (header) => (header.version = 99)))).toThrow(
    'upgrade thunderlan',
  );
});

test('with no observer, a card builds no event', () => {
  const { stream } = new Rig().card.context;
  stream.subscribe(['frame', 'dma'], () => {})();
  expect(Object.keys(stream.slots).filter((type) => stream.slots[type])).toEqual(['finding']);
});
