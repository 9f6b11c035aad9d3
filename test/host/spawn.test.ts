import { expect, test } from 'vitest';
import { captureProgram, findProgram, runProgram } from '../../src/host/spawn.ts';

test('a program gets only the environment that it is given, and its output is kept as it is', async () => {
  const script = 'echo "$ONLY$HOME"; echo no >&2; exit 3';
  expect(await captureProgram('/bin/sh', ['-c', script], { env: { ONLY: 'yes' } })).toEqual({
    status: 3,
    output: 'yes\n',
    errors: 'no\n',
  });
  expect(await runProgram('sh', ['-c', 'echo "$PATH"'])).toBe(`${process.env.PATH}\n`);
});

test('one that cannot start is told from one that is ended', async () => {
  await expect(captureProgram('/none', [])).rejects.toThrow(/^cannot run \/none: .*ENOENT/);
  expect((await captureProgram('sleep', ['60'], { timeout: 10 })).status).toBeNull();
});

test('neither a folder nor a plain file is a program', () => {
  expect(['/bin', './package.json', '/bin/sh'].map(findProgram)).toEqual([undefined, undefined, '/bin/sh']);
});
