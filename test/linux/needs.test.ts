import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bisectStatus } from '../../src/cli/bisect.ts';
import { kernelAt } from '../../src/guest/linux/image.ts';
import { buildInitramfs } from '../../src/guest/linux/initramfs.ts';
import { refusalOf } from '../../src/guest/linux/modules.ts';
import { SUITE_NEEDS, bootFailure, checkNeeds } from '../../src/guest/linux/needs.ts';
import { imageOf, moduleOf } from '../support/kernels.ts';
import { folderWith } from '../support/mirror.ts';

const IMAGE = imageOf('9.9');
/** The shipped one, and what Kconfig adds to it on any 64-bit x86. */
const WHOLE = `CONFIG_X86=y\nCONFIG_HPET_TIMER=y\n${readFileSync('qemu-configs/debug-kernel.config', 'utf8')}`;
const POOR = WHOLE.replace('CONFIG_KALLSYMS=y', '# CONFIG_KALLSYMS is not set').replace(
  'SCRIPT=y',
  'SCRIPT=m',
);

function embedding(program: string) {
  const input = Buffer.concat([Buffer.from('code IKCFG_ST'), gzipSync(POOR), Buffer.from('IKCFG_ED code')]);
  return imageOf('9.9', 64, Buffer.concat([execFileSync(program, { input }), Buffer.from('size')]));
}

test.each([
  ['its tree', { 'arch/x86/boot/bzImage': IMAGE, '.config': POOR }],
  ['its package', { 'boot/vmlinuz-9.9': IMAGE, 'boot/config-9.9': POOR }],
  ["its package's flavour", { 'boot/vmlinuz-lts': IMAGE, 'boot/config-lts': POOR }],
  ['its modules', { 'boot/vmlinuz': IMAGE, 'lib/modules/9.9/config': POOR }],
  ...['gzip', 'xz', 'zstd'].map(
    (program) => [`its ${program} image`, { vmlinuz: embedding(program) }] as const,
  ),
])('what a kernel lacks is read from %s', async (_, files) => {
  const kernel = kernelAt(folderWith(files));
  expect(() => checkNeeds(kernel, SUITE_NEEDS)).toThrow(
    '9.9 lacks CONFIG_BINFMT_SCRIPT, CONFIG_KALLSYMS; build',
  );
  await expect(buildInitramfs(kernel, {}, () => {})).rejects.toThrow('lacks CONFIG_BINFMT_SCRIPT; build');
});

test.each([WHOLE, 'some other file'])(
  'the debug kernel, and one whose options are unknown, are let through (%#)',
  (config) =>
    expect(() => checkNeeds(kernelAt(folderWith({ vmlinuz: IMAGE, config })), SUITE_NEEDS)).not.toThrow(),
);

const WARNING = "qemu-system-x86_64: warning: TCG doesn't support requested feature\n";
const NO_ROOT = 'Kernel panic - not syncing: VFS: Unable to mount root fs on unknown-block(0,0)';

test.each([
  [NO_ROOT, WARNING, 128, 'lacks CONFIG_BLK_DEV_INITRD'],
  ['Failed to execute /init (error -8)\nKernel panic', WARNING, 128, 'lacks CONFIG_BINFMT_ELF or'],
  ['mount: mounting dev on /dev failed: No such device', WARNING, 128, 'lacks CONFIG_DEVTMPFS'],
  ['', `${WARNING}qemu: could not load PC BIOS`, 128, 'Linux 9.9: qemu: could not load PC BIOS;'],
  [`Initramfs unpacking failed: write error\n${NO_ROOT}`, WARNING, 125, 'boot: Initramfs unpacking failed'],
  ['Kernel panic - not syncing: Fatal exception\nKernel Offset', WARNING, 125, 'boot: Kernel panic'],
  ['', WARNING, 125, 'printed nothing, as one without CONFIG_SERIAL_8250_CONSOLE'],
])('a boot that ends with %j and %j gives status %i, and says "%s"', (console, qemu, status, text) => {
  const kernel = kernelAt(folderWith({ vmlinuz: IMAGE }));
  const error = bootFailure(kernel, { console, qemu }, new Error('QEMU ended'));
  expect([bisectStatus(error), error.message]).toEqual([status, expect.stringContaining(text)]);
  expect(error.message).not.toContain('TCG');
  expect(bisectStatus(bootFailure({ ...kernel, debianName: '6.1' }, { console, qemu }, new Error()))).toBe(
    128,
  );
});

test.each([
  ['tree', '9.9', 'Loading of unsigned module is rejected', 128, /signed with its key.*sign-file/],
  ['tree', '9.9', 'Lockdown: perl: unsigned module loading is restricted', 128, /signed with its key/],
  ['own', '9.9', 'tlan: disagrees about version of symbol module_layout', 128, /another configuration/],
  ['own', '9.8', "tlan: version magic '9.8 SMP' should be '9.9 SMP'", 128, /built for Linux 9.8/],
  ['tree', '9.8', "tlan: version magic '9.8 SMP' should be '9.9 SMP'", 125, /built for Linux 9.8/],
])(
  'a module from the %s folder for Linux %s, refused with %j, gives status %i',
  (folder, release, log, status, text) => {
    const elf = moduleOf('tlan', '', release);
    const root = folderWith({ 'tree/arch/x86/boot/bzImage': IMAGE, [`${folder}/tlan.ko`]: elf });
    const error = refusalOf(kernelAt(`${root}/tree`), `${root}/${folder}/tlan.ko`, elf, log);
    expect([bisectStatus(error), error.message]).toEqual([status, expect.stringMatching(text)]);
  },
);

test("a load that fails in the driver's own code is no refusal", () => {
  const kernel = kernelAt(folderWith({ vmlinuz: IMAGE }));
  const log = 'tlan: module verification failed: signature and/or required key missing - tainting kernel';
  expect(refusalOf(kernel, 'tlan.ko', moduleOf('tlan'), log)).toBeUndefined();
});
