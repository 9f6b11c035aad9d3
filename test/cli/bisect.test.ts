import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SUITE_NEEDS } from '../../src/guest/linux/needs.ts';
import { cli, start } from '../support/commands.ts';
import { imageOf, moduleOf } from '../support/kernels.ts';
import { folderWith } from '../support/mirror.ts';

const CONFIG = `${['X86', ...SUITE_NEEDS].map((name) => `CONFIG_${name}=y\n`).join('')}CONFIG_TLAN=m\n`;
const BUILT = { '.config': CONFIG, 'arch/x86/boot/bzImage': imageOf('9.9') };

// prettier-ignore
test.each([
  ['--misspelt', {}, 128, 'Unknown argument'],
  ['--kernel 6.2', {}, 128, 'is not a Linux kernel'],
  ['--kernel 6.1 --module absent/tlan.ko', {}, 128, 'no module file'],
  ['--kernel .', { Kconfig: '' }, 128, 'has no arch/x86/boot/bzImage'],
  ['--kernel .', { ...BUILT, '.config': CONFIG.replace('TLAN=m', 'TLAN=n') }, 128, 'has no module tlan'],
  ['--kernel .', { ...BUILT, '.config': CONFIG.replace('KALLSYMS=y', '') }, 128, 'lacks CONFIG_KALLSYMS'],
  ['--kernel vmlinux', { ...BUILT, vmlinux: 'newer' }, 128, "bzImage is older than the tree's vmlinux"],
  ['--kernel .', { ...BUILT, vmlinux: 'newer' }, 128, "bzImage is older than the tree's vmlinux"],
  ['--kernel arch/x86/boot/bzImage', { '.config': CONFIG }, 125, 'has no arch/x86/boot/bzImage'],
  ['--kernel .', BUILT, 125, 'tlan has not been built'],
  ['--kernel .', { ...BUILT, 'ti/tlan.ko': moduleOf('tlan'), 'ti/tlan.c': 'newer' }, 125, 'older than tlan.c'],
  ['--kernel 6.1 --module tlan.ko', { 'tlan.c': '' }, 125, 'no module file'],
])('test --bisect %s (%#) skips a commit only if it did not build', async (args, files, status, text) => {
  const cwd = folderWith(files);
  for (const [name, content] of Object.entries(files)) if (content !== 'newer') utimesSync(join(cwd, name), 1, 1);
  expect(await start(cli('test', '--bisect', ...args.split(' ')), { cwd }).ended).toMatchObject({
    status,
    stderr: expect.stringContaining(text),
  });
});
