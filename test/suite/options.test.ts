import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { testDriver } from '../../src/suite/index.ts';
import { rerunCommand } from '../../src/suite/runner/rerun.ts';
import { selectScenarios } from '../../src/suite/runner/select.ts';
import { scratchPath } from '../support/served.ts';

test.each([
  [{ resume: 'saved' }, '--resume: "saved" is not a file'],
  [{ netdev: 'user' }, 'the far end'],
  [{ sorce: 'tlan' }, 'did you mean source?'],
  [{ only: 'ping' }, 'only must be an array'],
  [{ deep: 'yes' }, 'deep must be true or false'],
  [{ jobs: 0 }, 'jobs must be a whole number'],
  [{ shard: '3/2' }, 'shard must be'],
  [{ baseline: { scenarios: [] } }, 'no result of a run'],
  [{ only: ['ping', 'race:shut'] }, 'the search has no "race:shut"'],
  [{ bootSeconds: 5 }, 'bootSeconds is for a system of your own'],
  [{ prepare() {} }, 'prepare is for a system of your own'],
  [{ kernel: '6.1', disk: 'a.img' }, 'disk is for a system of your own'],
  [{ disk: 'a.img', source: 'tlan' }, 'source is for the built-in guest'],
  [{ kernel: false, files: {} }, 'files is for the built-in guest'],
])('testDriver(%j) is refused', (options, text) => expect(testDriver(options)).rejects.toThrow(text));

test.each(['junit', 'report', 'lcov', 'trace', 'pcap'])('%s is written over no input', async (output) => {
  const folder = scratchPath();
  const [input, link] = [join(folder, 'tlan.c'), join(folder, 'link')];
  writeFileSync(input, 'precious');
  symlinkSync(input, link);
  const uses = [
    { baseline: [input] },
    { scenario: input },
    { module: input },
    { source: folder },
    { kernel: input },
    { rom: input },
    { qemuArgs: ['-drive', `file=${input}`] },
  ];
  for (const use of [...uses, ...(output === 'lcov' ? [] : [{ disk: input }])])
    await expect(testDriver({ ...use, [output]: link })).rejects.toThrow('name the same file');
  expect(readFileSync(input, 'utf8')).toBe('precious');
});

test("a scenario's own recording is written over no input", async () => {
  const folder = scratchPath();
  const disk = join(folder, 'disk-ping.img');
  writeFileSync(disk, 'precious');
  const options = { disk, trace: join(folder, 'disk.img'), only: ['ping', 'padding'], artifacts: folder };
  await expect(testDriver(options)).rejects.toThrow('name the same file');
});

test('a rerun repeats what bears on the result, and quotes what a shell would read', () => {
  const options = {
    kernel: '6.1',
    source: 'my $driver',
    append: '-x y',
    seed: 3,
    jobs: 9,
    bail: true,
    baseline: 'a',
  };
  expect(rerunCommand(options, 'race:close:f:4e+5a')).toBe(
    "thunderlan test --source 'my $driver' --kernel 6.1 '--append=-x y' --seed 3 --only race:close:f:4e+5a",
  );
  expect(
    rerunCommand({ kernel: false, mode: 'fast', bootSeconds: 9, qemuArgs: ['-fda', 'a b'] }, 'ping'),
  ).toBe("thunderlan test --boot-timeout 9 --mode fast --only ping -- -fda 'a b'");
  expect(rerunCommand({ baseline: ['a', 'b'], scenarios: [{ id: 'mine' }] }, 'ping', true)).toBe(
    'thunderlan test --baseline a --baseline b --only ping',
  );
});

test.each([
  { baseline: { scenarios: [], findings: [] } },
  { scenarios: [{ id: 'mine' }] },
  { kernel: false, prepare() {} },
  { memory: '64' },
  { files: { '/x': '' } },
])('a rerun that needs %j is a call, since no command would show the same', (options) => {
  expect(rerunCommand(options, 'mine', true)).toBe("testDriver({ ...options, only: ['mine'] })");
});

test('the shards have every scenario once', async () => {
  const idsOf = async (shard?: string) => (await selectScenarios({ shard })).map(({ id }) => id);
  const shards = await Promise.all(['1/3', '2/3', '3/3'].map(idsOf));
  expect(shards.flat().sort()).toEqual((await idsOf()).sort());
  expect(shards[0].length - shards[2].length).toBeOneOf([0, 1]);
});
