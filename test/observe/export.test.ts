import { copyFileSync, readFileSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { thunderlan } from '../support/commands.ts';
import { recordScene, rewriteTrace } from '../support/recording.ts';
import { scratchPath } from '../support/served.ts';

const SAMPLE = 'test/samples/v4.trace';

async function exported(trace: string) {
  const out = scratchPath('out.json');
  const { status } = await thunderlan('trace', 'export', trace, out);
  const records = JSON.parse(readFileSync(out, 'utf8')).traceEvents;
  const track = (tid: number) =>
    records.find((one) => one.name === 'thread_name' && one.tid === tid).args.name;
  const slices = records.filter(({ ph }) => ph === 'X').map((one) => ({ ...one, track: track(one.tid) }));
  return { status, records, slices };
}

test('an export has tracks and counters, and a flow through one slice for each step of a story', async () => {
  const { records, slices } = await exported(SAMPLE);
  const flow = records
    .filter(({ name }) => name === 'frame 5')
    .map(({ ph, tid, ts }) => {
      const around = slices.filter((one) => one.tid === tid && one.ts <= ts && ts < one.ts + one.dur);
      return `${ph} ${around.map(({ track, name }) => `${track}: ${name}`).join(' AND ')}`;
    });
  expect(flow).toEqual(
    [
      /^s Interrupt line: Tx EOF$/,
      /^t Wire in: 80 bytes arrive$/,
      /^t DMA Rx: Rx list 00008000: forward/,
      /^t DMA Rx: Rx writes 80 bytes/,
      /^t DMA Rx: Rx list 00008000 done/,
      /^t Received frames: #5 rx 80 bytes/,
      /^t Registers: read HOST_INT/,
      /^f Registers: .*Ack Rx EOF/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(flow.join()).not.toContain(' AND ');
  const on = (wanted: string) => slices.filter(({ track }) => track === wanted).map(({ name }) => name);
  expect(on('Driver functions')).toEqual(expect.arrayContaining(['mii_read', 'check_link']));
  expect([on('Findings')[0], on('MII and EEPROM')[0]]).toEqual([
    expect.stringContaining('unpadded-frame'),
    'EEPROM read 83 = 52',
  ]);
});

test('the counters follow the chains in shared memory, and are left out where those cannot be seen', async () => {
  const counts = async (memory: 'shared' | 'private') => {
    const { records } = await exported((await recordScene({}, undefined, memory)).trace);
    const of = (name: string) => records.filter((one) => one.name === name).map(({ args }) => args.lists);
    return [of('Free Rx'), of('Queued Tx0')];
  };
  expect(await counts('shared')).toEqual([
    [4, 3, 0],
    [2, 1, 0],
  ]);
  expect(await counts('private')).toEqual([[], []]);
});

test('a damaged trace gives an error, and a whole document of what came before', async () => {
  const { status, slices } = await exported(rewriteTrace(SAMPLE, (_, rows) => rows.push([999])));
  expect([status > 0, slices.length > 30]).toEqual([true, true]);
});

test('the trace is never written over, and a full disk is an error', async () => {
  const [trace, link] = [scratchPath('trace'), scratchPath('link')];
  copyFileSync(SAMPLE, trace);
  symlinkSync(trace, link);
  expect((await thunderlan('trace', 'export', trace, link)).stderr).toContain('name the same file');
  expect(readFileSync(trace).equals(readFileSync(SAMPLE))).toBe(true);
  expect((await thunderlan('trace', 'export', trace, '/dev/full')).stderr).toContain('(ENOSPC)');
});
