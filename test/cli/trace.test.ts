import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CLI } from '../../scripts/server-process.ts';
import { start, thunderlan } from '../support/commands.ts';
import { recordScene, rewriteTrace } from '../support/recording.ts';
import { scratchPath } from '../support/served.ts';

const SAMPLE = 'test/samples/v1.trace';
const trace = (...args: string[]) => thunderlan('trace', ...args);
const rowsOf = (type: string, header, rows: unknown[][]) =>
  rows.filter(([index]) => header.events[index][0] === type);

describe('show', () => {
  test('names registers, bits and lists, and folds pin moves into one line', async () => {
    const { stdout } = await trace('show', SAMPLE);
    const lines = [
      'write NetCmd = C4 [NRESET NWRAP DUPLEX]',
      'MII read PHY 1 status = 782D',
      'EEPROM read 83 = 52',
      '[GO Tx0]',
      'Tx0 list 00001000: forward 00001058 CSTAT 3000 size 42',
      'Rx list 00008000 done: CSTAT 7000 [Frm_Cmp] size 80',
      'ARP who has 10.0.2.2?',
      'dropped (crc-error)',
    ];
    for (const line of lines) expect(stdout).toContain(line);
    expect(stdout).not.toContain('NetSio');
  });

  test('filters by kind, text and time, and gives JSON', async () => {
    const { stdout } = await trace('show', SAMPLE, '--only', 'frame', '--grep', 'icmp', '--json');
    const event = JSON.parse(stdout);
    expect(event).toMatchObject({
      type: 'frame',
      direction: 'tx',
      data: expect.stringMatching(/^52550a000202/),
    });
    expect(
      (await trace('show', SAMPLE, '--grep', 'icmp', '--from', `${(event.time + 1) / 1e6}`)).stdout,
    ).toBe('');
  });

  test('reads a cut trace up to the cut, and says so', async () => {
    const cut = scratchPath('cut');
    writeFileSync(cut, readFileSync(SAMPLE).subarray(0, -2));
    expect(await trace('show', cut)).toEqual({
      status: 0,
      stdout: expect.stringContaining('ARP'),
      stderr: expect.stringContaining('middle of a record'),
    });
  });
});

test('a trace far larger than the heap is read, with progress', async () => {
  const fat = rewriteTrace(SAMPLE, (header, rows) => {
    const [drop] = rowsOf('cableDrop', header, rows);
    rows.splice(0, Infinity, ...Array(5000).fill(drop.with(3, Buffer.alloc(1500))));
  });
  const bytes = readFileSync(fat);
  for (let i = 0; i < 25; i++) appendFileSync(fat, bytes.subarray(21 + bytes.readUInt32LE(17)));
  const exported = start([
    process.execPath,
    '--max-old-space-size=32',
    CLI,
    'trace',
    'export',
    fat,
    '/dev/null',
  ]);
  expect((await exported.ended).status).toBe(0);
  const { ended } = start([
    process.execPath,
    '--max-old-space-size=32',
    CLI,
    'trace',
    'show',
    fat,
    '--json',
    '--grep',
    'nothing',
  ]);
  expect(await ended).toEqual({
    status: 0,
    stdout: '',
    stderr: expect.stringMatching(/50% read[^]*100% read/),
  });
});

test.each(['show', 'check', 'replay', 'coverage', 'view'])(
  '%s refuses a file that is no trace, by name',
  async (command) => {
    expect(await trace(command, 'LICENSE')).toEqual({
      status: 2,
      stdout: '',
      stderr: 'thunderlan: "LICENSE" is not a ThunderLAN trace; record one with --trace FILE\n',
    });
  },
);

test('check ends with 1 on a finding, unless its rule is off', async () => {
  const { status, stdout } = await trace('check', SAMPLE, '--json');
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    [
      {
        id: 'unpadded-frame',
        subject: 'Tx0 list 00001000',
        section: '6.2.2',
        hardware: expect.stringContaining('runt'),
        count: 1,
      },
    ],
  ]);
  expect(await trace('check', SAMPLE, '--rules', 'no-unpadded-frame')).toMatchObject({
    status: 0,
    stdout: 'No findings.\n',
  });
});

test('replay passes a fresh recording, and shows the first difference in a changed one', async () => {
  const recorded = (await recordScene()).trace;
  expect(await trace('replay', recorded)).toMatchObject({ status: 0 });
  const changed = rewriteTrace(recorded, (header, rows) => (rowsOf('mii', header, rows)[1][5] = 0x1234));
  expect(await trace('replay', changed)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/recorded.*status = 1234.*\n.*replayed.*status = 782D/),
  });
});

test('diff ignores timing, and shows what one driver did alone', async () => {
  const [first, again] = [await recordScene(), await recordScene({}, (driver) => driver.wait(30_000))];
  const other = await recordScene({}, (driver) => driver.setDio(0x46, 0x600, 2));
  expect(await trace('diff', first.trace, again.trace)).toMatchObject({ status: 0 });
  expect(await trace('diff', first.trace, other.trace)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/\n\+ +step \d+ +write MaxRx = 0600\n$/),
  });
});

test('coverage tells what was used from what was not', async () => {
  const { registers, features } = JSON.parse((await trace('coverage', SAMPLE, '--json')).stdout);
  expect(registers).toContainEqual(
    expect.objectContaining({ name: 'NetCmd', writes: 1, fieldsSet: ['NRESET', 'NWRAP', 'DUPLEX'] }),
  );
  expect(registers).toContainEqual(expect.objectContaining({ name: 'Hash1', reads: 0, writes: 0 }));
  expect(features).toEqual(
    expect.arrayContaining([
      { name: 'Tx list chain', used: true },
      { name: 'Tx channel 1', used: false },
    ]),
  );
});
