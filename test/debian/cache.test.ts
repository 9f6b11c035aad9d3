import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { cacheFolder, cached, cachedRecent, damageOf, findCached } from '../../src/host/cache.ts';
import { LIBRARY_FOLDER } from '../../src/guest/debian/recipes.ts';
import { ensureEmulator, findEmulator } from '../../src/vm/qemu/emulator.ts';
import { cli, start } from '../support/commands.ts';
import { aptWith, deb, mirrorOf, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

beforeEach(() => {
  aptWith({});
  vi.stubEnv('XDG_CACHE_HOME', scratchPath());
});
afterEach(() => void vi.unstubAllEnvs());

const build = async (entry: string) => writeFileSync(join(entry, 'file'), 'whole', { mode: 0o755 });

test('an interrupted build leaves nothing, and two at once leave one entry', async () => {
  await expect(
    cached('entry', (entry) => build(entry).then(() => Promise.reject(new Error('cut')))),
  ).rejects.toThrow('cut');
  expect(readdirSync(cacheFolder())).toEqual([]);
  await Promise.all([cached('entry', build), cached('entry', build)]);
  expect(readdirSync(cacheFolder())).toEqual(['entry']);
});

test('of a kind that is limited, only the entries that were used last stay', async () => {
  await cached('other', build);
  for (const [age, key] of ['a', 'b'].entries())
    utimesSync(await cachedRecent('kind', key, 2, build), age, age);
  await cachedRecent('kind', 'a', 2, () => Promise.reject(new Error('it was there')));
  await cachedRecent('kind', 'c', 2, build);
  expect(readdirSync(cacheFolder()).sort()).toEqual(['kind-a', 'kind-c', 'other']);
});

test('such an entry is built outside a cache that cannot be written to', async () => {
  vi.stubEnv('XDG_CACHE_HOME', '/dev/null');
  expect(readdirSync(await cachedRecent('kind', 'a', 2, build))).toContain('file');
});

test.each([
  ['file is missing', (file) => rmSync(file)],
  ['of 2 bytes', (file) => truncateSync(file, 2)],
  ['was a program', (file) => chmodSync(file, 0o644)],
  ['file has changed', (file) => writeFileSync(file, 'wrong')],
  ['.manifest.json is missing', (file) => rmSync(join(file, '../.manifest.json'))],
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

test('the quick check sees a file that was written over with as many bytes, and not one that was only touched', async () => {
  const later = new Date(Date.now() + 1000);
  for (const text of ['whole', 'wrong']) {
    const file = join(await cached(text, build), 'file');
    writeFileSync(file, text);
    utimesSync(file, later, later);
  }
  expect([damageOf('whole'), damageOf('wrong')]).toEqual([undefined, 'file has changed']);
});

/** Writes one file, waits for a line, and writes another as a package is unpacked, making its folder if need be. */
const TWO_STEPS = `
  import { once } from 'node:events';
  import { mkdirSync, writeFileSync } from 'node:fs';
  import { cached } from './dist/src/host/cache.js';
  await cached(process.argv[1], async (entry) => {
    writeFileSync(entry + '/first', process.argv[1]);
    console.log(process.pid);
    await once(process.stdin, 'data');
    mkdirSync(entry, { recursive: true });
    writeFileSync(entry + '/second', process.argv[1]);
  });`;

test.each([
  ['one', 'other'],
  ['same', 'same'],
])('two containers build %s and %s at once, and a killed one leaves nothing for long', async (...names) => {
  const begin = async (name: string) => {
    const container = ['unshare', '--map-root-user', '--pid', '--kill-child', '--mount-proc'];
    const builder = start([...container, process.execPath, '--input-type=module', '-e', TWO_STEPS, name], {
      stdio: 'pipe',
    });
    await once(builder.child.stdout, 'data');
    return builder;
  };
  const killed = await begin('killed');
  killed.child.kill('SIGKILL');
  await killed.ended;
  for (const { child, ended } of [await begin(names[0]), await begin(names[1])]) {
    child.stdin.end('\n');
    expect(await ended).toEqual({ status: 0, stdout: '1\n', stderr: '' });
  }
  expect(readdirSync(cacheFolder())).toEqual([...new Set(names)]);
  for (const name of names)
    expect(['first', 'second'].map((file) => readFileSync(join(findCached(name), file), 'utf8'))).toEqual([
      name,
      name,
    ]);
});

test('a build from under which the cache is removed makes no entry', async () => {
  const interrupted = async (entry: string) => {
    rmSync(cacheFolder(), { recursive: true });
    mkdirSync(entry, { recursive: true });
    await build(entry);
  };
  await expect(cached('entry', interrupted)).rejects.toThrow('emptied');
  expect(readdirSync(cacheFolder())).toEqual([]);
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
