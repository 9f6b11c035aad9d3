import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { cacheFolder, cached, damageOf, findCached } from '../../src/host/cache.ts';
import { LIBRARY_FOLDER } from '../../src/guest/debian/recipes.ts';
import { ensureEmulator, findEmulator } from '../../src/vm/qemu/emulator.ts';
import { cli, start } from '../support/commands.ts';
import { aptWith, deb, folderWith, mirrorOf, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

beforeEach(() => {
  aptWith({});
  vi.stubEnv('XDG_CACHE_HOME', scratchPath());
});
afterEach(() => void vi.unstubAllEnvs());

const build = async (entry: string) => writeFileSync(join(entry, 'file'), 'whole', { mode: 0o755 });

test('an interrupted build leaves no entry, and what it left is cleared by the next', async () => {
  await expect(
    cached('entry', (entry) => build(entry).then(() => Promise.reject(new Error('cut')))),
  ).rejects.toThrow('cut');
  expect(readdirSync(cacheFolder())).toEqual([]);
  mkdirSync(join(cacheFolder(), '.partial-99999999-0'));
  await Promise.all([cached('entry', build), cached('entry', build)]);
  expect(readdirSync(cacheFolder())).toEqual(['entry']);
});

test.each([
  ['file is missing', (file) => rmSync(file)],
  ['of 2 bytes', (file) => truncateSync(file, 2)],
  ['was a program', (file) => chmodSync(file, 0o644)],
  ['file has changed', (file) => writeFileSync(file, 'wrong')],
  ['spoilt', (file) => writeFileSync(join(file, '../.manifest.json'), '{')],
])('damage is seen and repaired: %s', async (damage, spoil) => {
  const file = join(await cached('entry', build), 'file');
  spoil(file);
  expect([damageOf('entry', { thorough: true }), findCached('entry')]).toEqual([
    expect.stringContaining(damage),
    undefined,
  ]);
  await cached('entry', build);
  expect([readFileSync(file, 'utf8'), damageOf('entry'), readdirSync(cacheFolder())]).toEqual([
    'whole',
    undefined,
    ['entry'],
  ]);
});

test('a full disk is named as the cause', async () => {
  await expect(cached('entry', async () => writeFileSync('/dev/full', 'x'))).rejects.toThrow(
    /ENOSPC.*free some space.*XDG_CACHE_HOME/,
  );
});

test('a repair that fails leaves the entry as it was', async () => {
  const entry = await cached('entry', build);
  await expect(cached('entry', () => Promise.reject(new Error('offline')), { renew: true })).rejects.toThrow(
    'offline',
  );
  expect(findCached('entry')).toBe(entry);
});

test("the last release's entries, which have no manifest, serve unless a vital file is gone or cut short", () => {
  const files = {
    'busybox/usr/bin/busybox': 'program',
    'linux-6.1/lib/modules/6.1.0/kernel/tlan.ko': 'module',
    'libslirp-trixie/usr/lib/libslirp.so.0.4.0': readFileSync('/bin/sh').subarray(0, 5000),
    'vmlinux-6.1/vmlinux': '',
  };
  vi.stubEnv(
    'XDG_CACHE_HOME',
    folderWith(Object.fromEntries(Object.entries(files).map(([path, text]) => [`thunderlan/${path}`, text]))),
  );
  expect(['busybox', 'linux-6.1', 'libslirp-trixie', 'vmlinux-6.1'].map((name) => damageOf(name))).toEqual([
    undefined,
    'a file is missing',
    'usr/lib/libslirp.so.0.4.0 is cut short',
    'vmlinux is cut short',
  ]);
});

test('doctor names each damaged entry, and fails', async () => {
  rmSync(join(await cached('busybox', build), 'file'));
  writeFileSync(join(await cached('packages-tool', build), 'file'), 'wrong');
  expect(
    await start(cli('doctor'), { env: { ...process.env, THUNDERLAN_DEBIAN_MIRROR: '/none' } }).ended,
  ).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(
      /damaged +BusyBox +file is missing; run "thunderlan setup"[^]*damaged +packages-tool +file has changed/,
    ),
  });
});

/** Offers a QEMU whose loader lists this device. */
async function offerQemu(device: string) {
  const loader = { name: `./${LIBRARY_FOLDER}/ld-linux-x86-64.so.2`, mode: 0o755 };
  const packages = { 'qemu-system-x86': await deb([loader, `#!/bin/sh\necho 'name "${device}"'\n`]) };
  const files = { ...(await suiteFiles({ packages })), ...(await suiteFiles({ name: 'trixie-backports' })) };
  vi.stubEnv('THUNDERLAN_DEBIAN_MIRROR', (await mirrorOf(files)).href);
}

test('a QEMU without vfio-user is refused and not kept, and one that was kept is replaced', async () => {
  const PATH = process.env.PATH;
  const ensure = () => (
    vi.stubEnv('PATH', '/none'),
    ensureEmulator(undefined, () => {}).finally(() => vi.stubEnv('PATH', PATH))
  );
  await offerQemu('e1000');
  await expect(ensure()).rejects.toThrow(/Debian offers has no vfio-user-pci device\); install qemu/);
  expect(readdirSync(cacheFolder())).toEqual([]);

  await cached('qemu', build);
  await offerQemu('vfio-user-pci');
  const { command } = await ensure();
  expect([existsSync(command), await findEmulator()]).toEqual([true, expect.anything()]);
});

test.each([['doctor'], ['run', '--', '-m', '64']])(
  '%s names a noexec cache and its cure',
  async (...args) => {
    const script = 'mount -t tmpfs -o noexec none "$XDG_CACHE_HOME" && PATH=/none exec "$@"';
    const { status, stdout, stderr } = await start([
      'unshare',
      '--map-root-user',
      '--mount',
      'sh',
      '-c',
      script,
      'sh',
      ...cli(...args),
    ]).ended;
    expect([status, stdout + stderr]).toEqual([
      1,
      expect.stringMatching(/mounted noexec; set XDG_CACHE_HOME/),
    ]);
  },
);
