import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, start, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

test('--list prints each scenario once', async () => {
  const ids = JSON.parse((await thunderlan('test', '--list', '--json')).stdout).map(({ id }) => id);
  expect([ids.includes('frame-sizes'), new Set(ids).size]).toEqual([true, ids.length]);
});

test.each([
  ['--only pong', 'no scenario "pong"'],
  ['--module LICENSE', 'is no kernel module'],
  ['--module a --source b', 'not both'],
  ['--source docs', 'holds no C file'],
  ['--baseline package.json', 'no result of a run'],
  ['--junit LICENSE/x', 'cannot write'],
  ['--netdev none', 'Unknown argument: netdev'],
  ['--module a -- -m 64', 'for the built-in guest'],
  ['--log-level loud', 'no level'],
  ['--baseline /dev/zero', 'over 16 MiB'],
  ['--artifacts LICENSE/x', 'set artifacts to a writable folder'],
  ['--seed 1.5', 'whole number'],
  ['--only', 'Not enough arguments'],
  ['--json --ktap', 'not both'],
  ['--smp 2 -- -m 64', 'for the built-in guest'],
  ['--lcov x.info --kernel 6.1', 'debug information'],
  ['--scenario absent.js', 'there is no file'],
  ['--scenario eslint.config.js', 'a scenario has the id'],
])('test %s is refused', async (args, text) =>
  expect(await thunderlan('test', ...args.split(' '))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(text),
  }),
);

test('a missing compiler is named, with the cure', async () => {
  const source = scratchPath();
  writeFileSync(join(source, 'tlan.c'), '');
  const { ended } = start(cli('test', '--source', source), { env: { ...process.env, CC: 'absent-cc' } });
  expect(await ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('needs absent-cc; install gcc'),
  });
});

test.each([
  ['export const x = 1', 'no default export'],
  ['export default {', 'does not load'],
  ['process.exit(0)', 'ended the process as it loaded'],
  ["export default { id: 'ping', does: '', wire() {} }", 'the id ping is taken'],
  ["export default { id: 'a b', does: '', wire() {} }", 'letters, digits'],
  ["export default { id: 'mine', does: '' }", '"wire" or "shell"'],
])('a scenario file with `%s` is refused', async (text, refusal) => {
  const file = scratchPath('mine.mjs');
  writeFileSync(file, text);
  expect(await thunderlan('test', '--list', '--scenario', file)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(refusal),
  });
});

test('a scenario file that was compiled to CommonJS loads, and what it prints stays out of the JSON', async () => {
  const file = scratchPath('mine.cjs');
  writeFileSync(
    file,
    `Object.defineProperty(exports, '__esModule', { value: true });
     console.log('loading');
     process.stdout.write('still loading');
     exports.default = { id: 'mine', does: 'Do it', async wire() {} };`,
  );
  const { stdout, stderr } = await thunderlan(
    'test',
    '--list',
    '--json',
    '--scenario',
    file,
    '--only',
    'mine',
  );
  expect([JSON.parse(stdout), stderr]).toEqual([
    [{ id: 'mine', does: 'Do it', needs: 'wire' }],
    'loading\nstill loading',
  ]);
});

test("a run that cannot start leaves no earlier run's results in the JUnit file", async () => {
  const junit = scratchPath('junit.xml');
  writeFileSync(junit, '<testcase name="earlier"/>');
  await thunderlan('test', '--artifacts', scratchPath(), '--junit', junit, '--baseline', 'absent');
  expect(readFileSync(junit, 'utf8')).toMatch(/tests="1" failures="0" errors="1"/);
});
