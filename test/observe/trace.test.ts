import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Replay } from '../../src/observe/replay.ts';
import { TraceReader } from '../../src/observe/trace-reader.ts';
import { frame } from '../support/frames.ts';
import { rewriteTrace } from '../support/recording.ts';
import { Rig } from '../support/rig.ts';

/** One for each format version. They are never recorded again. */
const SAMPLES = [{ path: 'test/samples/v1.trace', version: 1, events: 963 }];

test.each(SAMPLES)('a trace of version $version opens whole, and replays', ({ path, version, events }) => {
  const trace = new TraceReader(path);
  const all = [...trace.events()];
  expect([trace.header.version, trace.header.board.name, all.length, trace.cut]).toEqual([
    version,
    'netelligent-embedded',
    events,
    false,
  ]);
  expect(all).toContainEqual(expect.objectContaining({ type: 'frame', direction: 'rx', data: frame(80, 2) }));
  const replay = new Replay(new TraceReader(path));
  replay.run();
  expect([replay.difference, replay.matched]).toEqual([undefined, events - 2]);
});

test('an EEPROM image of the first release opens unchanged', () => {
  const rig = new Rig({ eeprom: 'test/samples/v1.eeprom' });
  expect([rig.card.eeprom.bytes, rig.read(7, 0, 4)]).toEqual([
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
