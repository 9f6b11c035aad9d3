import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { findHeaders } from '../../src/guest/linux/headers.ts';
import { kernelAt } from '../../src/guest/linux/image.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import {
  dependenciesOf,
  loadOrder,
  misfitOf,
  readModule,
  requireModule,
} from '../../src/guest/linux/modules.ts';
import { imageOf, moduleOf } from '../support/kernels.ts';
import { aptWith, deb, folderWith, mirrorOf, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

afterEach(() => void vi.unstubAllEnvs());

const IMAGE = imageOf('9.9');
const TLAN = moduleOf('tlan');
const quiet = () => {};
const packed = (program: string, input: Buffer) => execFileSync(program, { input });
const headersIn = (folder: string) => ({
  [`${folder}/Makefile`]: '',
  [`${folder}/include/config/auto.conf`]: '',
});

test.each([
  ['Debian 12', 'boot/vmlinuz-9.9', 'lib/modules/9.9/kernel/drivers/tlan.ko', ['boot']],
  ['Fedora', 'lib/modules/9.9/vmlinuz', 'lib/modules/9.9/kernel/tlan.ko.xz', ['lib/modules/9.9']],
  ['Arch', 'usr/lib/modules/9.9/vmlinuz', 'usr/lib/modules/9.9/kernel/tlan.ko.zst', []],
  ['Alpine', 'boot/vmlinuz-lts', 'lib/modules/9.9/kernel/tlan.ko.gz', []],
  ['a kernel with no kernel/ folder', 'vmlinuz', 'lib/modules/9.9/misc/tlan.ko', []],
  ['a build tree', 'arch/x86/boot/bzImage', 'drivers/net/tlan.ko', ['vmlinux']],
])("the image and the module are found in %s's layout", (_, image, module, more) => {
  const root = folderWith({ [image]: IMAGE, [module]: TLAN });
  for (const given of ['.', image, ...more]) {
    const kernel = kernelAt(join(root, given));
    expect([kernel.image, requireModule(kernel, 'tlan')].map((path) => relative(root, path))).toEqual([
      image,
      module,
    ]);
  }
});

test('a module in updates/ wins', () => {
  const modules = ['extra', 'kernel', 'updates/dkms', 'weak-updates'].map((folder) => [
    `lib/modules/9.9/${folder}/tlan.ko`,
    TLAN,
  ]);
  const root = folderWith({ 'boot/vmlinuz': IMAGE, ...Object.fromEntries(modules) });
  expect(requireModule(kernelAt(root), 'tlan')).toContain('/updates/dkms/');
});

const cutShort = Buffer.from(IMAGE).fill(1, 0x1f5, 0x1f6);

test.each([
  [
    { vmlinuz: IMAGE, 'lib/modules/9.9/modules.builtin': 'kernel/drivers/tlan.ko\n' },
    '',
    /built in.*CONFIG_TLAN=m/,
  ],
  [{ vmlinuz: IMAGE, 'lib/modules/9.9/modules.dep': '' }, '', /has no module tlan in/],
  [{ vmlinuz: IMAGE }, '', /modules of Linux 9.9 are neither/],
  [{ 'arch/x86/boot/bzImage': IMAGE }, '', /make modules/],
  [{ Kconfig: '' }, '', /has no arch\/x86\/boot\/bzImage; build/],
  [{ 'boot/vmlinuz-1': IMAGE, 'boot/vmlinuz-2': imageOf('9.8') }, '', /more than one kernel/],
  [{ 'kernel.rpm': 'x' }, 'kernel.rpm', /unpack it/],
  [{ vmlinuz: cutShort }, 'vmlinuz', /cut short/],
  [{ vmlinuz: '' }, 'vmlinuz/below', /is not a Linux kernel; give 6.1, 6.12, newest, 686/],
])('a kernel that cannot be tested is refused with the reason (%#)', (files, path, reason) => {
  expect(() => requireModule(kernelAt(join(folderWith(files), path)), 'tlan')).toThrow(reason);
});

test("a kernel's width is read, and a module of the other is a misfit", () => {
  const kernel = kernelAt(folderWith({ vmlinuz: imageOf('9.9', 32) }));
  expect(misfitOf(kernel, 'tlan.ko', TLAN)).toMatch(/9.9 \(64-bit\), and the guest runs 9.9 \(32-bit\)/);
  expect(misfitOf({ ...kernel, bits: 64 }, 'tlan.ko', TLAN)).toBeUndefined();
});

test('dependencies come first and once, from any folder and in any compression', async () => {
  const own = folderWith({
    'driver.ko.zst': packed('zstd', moduleOf('driver', 'helper,crc_x')),
    'helper.ko': moduleOf('helper', 'base'),
  });
  const kernel = kernelAt(
    folderWith({
      vmlinuz: IMAGE,
      'lib/modules/9.9/kernel/lib/crc-x.ko.xz': packed('xz', moduleOf('crc_x', 'base')),
      'lib/modules/9.9/kernel/fs/base.ko.gz': packed('gzip', moduleOf('base')),
      'lib/modules/9.9/kernel/needy.ko': moduleOf('needy', 'absent'),
      'lib/modules/9.9/modules.builtin': 'kernel/inner.ko\n',
    }),
  );
  const driver = join(own, 'driver.ko.zst');
  const order = await loadOrder(kernel, ['inner', driver, 'crc-x'], quiet);
  expect(order.map(({ name }) => name)).toEqual(['base', 'helper', 'crc_x', 'driver']);
  expect(order[0].elf).toEqual(moduleOf('base'));
  expect(await dependenciesOf(kernel, driver, quiet)).toEqual(order.slice(0, -1));
  await expect(loadOrder(kernel, ['needy'], quiet)).rejects.toThrow(
    /needy needs absent: .*has no module absent/,
  );
});

test.each(['xz', 'zstd', 'gzip', 'cat'])('a module from %s that is cut short is refused', async (program) => {
  const folder = folderWith({ 'tlan.ko': packed(program, TLAN).subarray(0, 60) });
  await expect(readModule(join(folder, 'tlan.ko'))).rejects.toThrow(/tlan.ko" .*; name a .ko file/);
});

test("an unpacked package's link to its headers is followed from the package's root", async () => {
  const root = folderWith({ 'lib/modules/9.9/vmlinuz': IMAGE, ...headersIn('usr/src/other') });
  await expect(findHeaders(kernelAt(root), quiet)).rejects.toThrow('has no headers');
  symlinkSync('/usr/src/other', join(root, 'lib/modules/9.9/build'));
  expect((await findHeaders(kernelAt(root), quiet)).output).toBe(join(root, 'usr/src/other'));
});

async function offerKernel(version: string) {
  const release = `${version}-amd64`;
  const packages = {
    [`linux-image-amd64\nDepends: linux-image-${release}`]: await deb(),
    [`linux-image-${release}`]: await deb(
      [{ name: `./boot/vmlinuz-${release}` }, imageOf(release)],
      [{ name: `./lib/modules/${release}/kernel/net/near.ko` }, moduleOf('near', 'far', release)],
      [{ name: `./lib/modules/${release}/kernel/fs/far.ko` }, moduleOf('far', '', release)],
    ),
    [`linux-headers-${release}`]: await deb(),
    [`linux-kbuild-${version}`]: await deb([{ name: `./usr/lib/linux-kbuild-${version}/file` }]),
  };
  vi.stubEnv('THUNDERLAN_DEBIAN_MIRROR', (await mirrorOf(await suiteFiles({ packages }))).href);
}

test("Debian's kernel gets its other modules on demand, and is renewed once its headers have left the mirror", async () => {
  aptWith({});
  vi.stubEnv('XDG_CACHE_HOME', scratchPath());
  await offerKernel('6.12.1');
  const old = await ensureKernel('6.12', quiet);
  await offerKernel('6.12.2');
  expect(await ensureKernel('6.12', quiet)).toEqual(old);
  await expect(loadOrder(old, ['near'], quiet)).rejects.toThrow(
    /no package linux-image-6.12.1.*delete .*linux-6.12 /,
  );
  const renewed = await ensureKernel('6.12', quiet, { headers: true });
  expect(renewed.release).toBe('6.12.2-amd64');
  expect((await loadOrder(renewed, ['near'], quiet)).map(({ name }) => name)).toEqual(['far', 'near']);
});
