import { cpSync, existsSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test, vi } from 'vitest';
import { start, succeed } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

/** The project's own files, in a repository of their own, so that building there disturbs no other test. */
async function freshClone() {
  const cwd = scratchPath();
  const files = (await succeed(['git', 'ls-files', '-coz', '--exclude-standard']))
    .split('\0')
    .filter(existsSync);
  for (const file of files) cpSync(file, join(cwd, file));
  const commit =
    'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm copy';
  await succeed(['sh', '-c', commit], { cwd });
  return cwd;
}

async function installElsewhere(source: string) {
  const cwd = scratchPath();
  writeFileSync(join(cwd, 'package.json'), '{}');
  const env = { ...process.env, CC: 'false', CXX: 'false' };
  await succeed(['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source], { cwd, env });
  expect(readdirSync(join(cwd, 'node_modules/thunderlan/dist/src/inspector/page'))).toEqual([
    'index.html',
    'main.js',
    'style.css',
  ]);
  return cwd;
}

const TOUR =
  /0e11:b011[^]*ThunderLAN driver[^]*100 Mbit\/s full duplex[^]*10\.0\.2\.15[^]* 0% packet loss[^]*verified/;

test("npx thunderlan demo works from npm pack's tarball", async () => {
  const clone = await freshClone();
  symlinkSync(resolve('node_modules'), join(clone, 'node_modules'));
  await succeed(['npm', 'pack'], { cwd: clone });
  const cwd = await installElsewhere(
    join(
      clone,
      readdirSync(clone).find((name) => name.endsWith('.tgz')),
    ),
  );
  expect(await succeed(['npx', '--no', 'thunderlan', 'demo'], { cwd })).toMatch(TOUR);
});

test("it works from a git URL, and on a terminal ends in the guest's shell", async () => {
  const cwd = await installElsewhere(`git+file://${await freshClone()}`);
  const { child, output, ended } = start(['script', '-qec', 'npx --no thunderlan demo', '/dev/null'], {
    cwd,
    stdio: 'pipe',
  });
  await vi.waitUntil(() => output.stdout.includes('guest# ') || child.exitCode !== null, 200_000);
  expect(output.stdout).toMatch(TOUR);
  child.stdin.write('echo $((6 * 7))-$(uname); exit\n');
  expect(await ended).toMatchObject({ status: 0, stdout: expect.stringContaining('42-Linux') });
});
