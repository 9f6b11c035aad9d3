import { existsSync, mkdirSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { findCached } from '../../src/host/cache.ts';
import { findMirrors } from '../../src/guest/debian/mirror.ts';
import { findProgram } from '../../src/host/spawn.ts';
import { cli, start } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

/** Runs a command as on another distribution: with no apt, dpkg, keyring, libslirp or other program, and a new cache. */
function elsewhere() {
  const [cache, release] = [scratchPath(), scratchPath('os-release')];
  writeFileSync(release, 'ID=fedora\nVERSION_ID=44\n');
  const folders = ['/etc/apt', '/usr/share/keyrings', '/var/lib/dpkg'].filter(existsSync);
  const files = [
    '/usr/lib/x86_64-linux-gnu/libslirp.so.0',
    ...['apt-get', 'dpkg', 'dpkg-deb', 'gpgv'].map(findProgram),
  ];
  const hide = [
    `mount --bind ${release} /etc/os-release`,
    ...folders.map((folder) => `mount -t tmpfs none ${folder}`),
    ...files.filter(existsSync).map((file) => `mount --bind /dev/null ${realpathSync(file)}`),
    'PATH=/none exec "$@"',
  ];
  const run = (mirror: string, ...args: string[]) =>
    start(['unshare', '--map-root-user', '--mount', 'sh', '-c', hide.join(' && '), 'sh', ...cli(...args)], {
      env: { ...process.env, XDG_CACHE_HOME: cache, THUNDERLAN_DEBIAN_MIRROR: mirror },
    });
  return { run, folder: join(cache, 'thunderlan') };
}

test.each([['demo'], ['setup'], ['run', '--', '-m', '64']])(
  'with no mirror, %s says once what to set',
  async (...args) => {
    const { status, stdout, stderr } = await elsewhere().run('', ...args).ended;
    expect([status, (stdout + stderr).match(/set THUNDERLAN_DEBIAN_MIRROR/g).length]).toEqual([1, 1]);
  },
);

test(
  'one variable takes another distribution online, after an interruption and beside a second run',
  { timeout: 600_000 },
  async () => {
    const { run, folder } = elsewhere();
    const mirror = findMirrors()[0].href;
    // The kernel comes by the same path, and takes longest to unpack.
    mkdirSync(folder);
    symlinkSync(findCached('linux-6.12'), join(folder, 'linux-6.12'));
    const interrupted = run(mirror, 'serve', '--socket', scratchPath('card'));
    await vi.waitUntil(
      () => interrupted.output.stderr.includes('downloading') || interrupted.child.exitCode,
      200_000,
    );
    interrupted.child.kill('SIGKILL');
    await interrupted.ended;

    const [demo, second] = [run(mirror, 'demo'), run(mirror, 'serve', '--socket', scratchPath('card'))];
    expect(await demo.ended).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/10\.0\.2\.15[^]*verified/),
      stderr: expect.stringMatching(/QEMU: downloading \d+ MB, 100%/),
    });
    expect(second.output.stderr).toContain('Listening');
    expect(readdirSync(folder).sort()).toEqual([
      'busybox',
      expect.stringMatching(/^libslirp-/),
      'linux-6.12',
      'qemu',
    ]);
  },
);
