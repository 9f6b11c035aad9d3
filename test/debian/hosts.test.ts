import { readdirSync } from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { aptWith, deb, mirrorOf, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';
import { DEBIAN_KEYS } from '../../src/guest/debian/suite.ts';

const realArch = process.arch;
const setArch = (value: string) => Object.defineProperty(process, 'arch', { value });
afterEach(() => void (setArch(realArch), vi.unstubAllEnvs()));

/** Loads the code anew, as another kind of host would. */
async function on(arch: string) {
  vi.resetModules();
  setArch(arch);
  const suite = await import('../../src/guest/debian/suite.ts');
  (suite.DEBIAN_KEYS as string[]).push(...DEBIAN_KEYS);
  return {
    ...(await import('../../src/guest/debian/unpack.ts')),
    ...(await import('../../src/guest/debian/recipes.ts')),
  };
}

async function offer(architecture: string, name: string) {
  const packages = { [name]: await deb([{ name: `./${architecture}` }]) };
  aptWith({});
  vi.stubEnv('XDG_CACHE_HOME', scratchPath());
  vi.stubEnv('THUNDERLAN_DEBIAN_MIRROR', (await mirrorOf(await suiteFiles({ architecture, packages }))).href);
}

test('an arm64 host gets x86 packages for the guest, and its own for itself', async () => {
  const { unpack, busybox, libslirp } = await on('arm64');
  for (const [recipe, architecture] of [
    [busybox(64), 'amd64'],
    [busybox(32), 'i386'],
    [libslirp('2.41'), 'arm64'],
  ]) {
    await offer(architecture, recipe.packages[0]);
    expect(readdirSync(await unpack(recipe, () => {}))).toContain(architecture);
  }
});

test.each(['arm', 'ppc64', 's390x'])(
  'a host of the kind %s, whose structures differ, is refused',
  async (arch) => {
    const { unpack, QEMU } = await on(arch);
    const { libc } = await import('../../src/host/libc.ts');
    expect(() => libc.epoll_create1(0)).toThrow(`this host (linux, ${arch}) cannot run a card`);
    await expect(unpack(QEMU, () => {})).rejects.toThrow(/only for x86-64 and arm64; install qemu/);
  },
);
