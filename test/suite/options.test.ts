import { expect, test } from 'vitest';
import { testDriver } from '../../src/suite/index.ts';
import { rerunCommand } from '../../src/suite/runner/rerun.ts';
import { selectScenarios } from '../../src/suite/runner/select.ts';

test.each([
  [{ resume: 'saved' }, 'no option resume'],
  [{ netdev: 'user' }, 'no option netdev'],
  [{ modules: ['tlan'] }, 'no option modules'],
  [{ only: 'ping' }, 'only needs a list'],
  [{ deep: 'yes' }, 'deep needs true or false'],
  [{ jobs: 0 }, 'jobs needs a whole number'],
  [{ shard: '3/2' }, 'shard needs'],
  [{ baseline: { scenarios: [] } }, 'no result of a run'],
  [{ only: ['ping', 'race:shut'] }, 'the search has no "race:shut"'],
  [{ bootSeconds: 5 }, 'bootSeconds is for a system of your own'],
  [{ prepare() {} }, 'prepare is for a system of your own'],
  [{ kernel: '6.1', disk: 'a.img' }, 'disk is for a system of your own'],
  [{ disk: 'a.img', source: 'tlan' }, 'source is for the built-in guest'],
  [{ kernel: false, files: {} }, 'files is for the built-in guest'],
])('testDriver(%j) is refused', (options, text) => expect(testDriver(options)).rejects.toThrow(text));

test('a rerun repeats what bears on the result, and quotes what a shell would read', () => {
  const options = { kernel: '6.1', source: 'my $driver', append: '-x y', seed: 3, jobs: 9, bail: true, baseline: 'a' };
  expect(rerunCommand(options, 'race:close:f:4e+5a')).toBe(
    "thunderlan test --source 'my $driver' --kernel 6.1 '--append=-x y' --seed 3 --only race:close:f:4e+5a",
  );
  expect(rerunCommand({ kernel: false, mode: 'fast', bootSeconds: 9, qemuArgs: ['-fda', 'a b'] }, 'ping')).toBe(
    "thunderlan test --boot-timeout 9 --mode fast --only ping -- -fda 'a b'",
  );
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
