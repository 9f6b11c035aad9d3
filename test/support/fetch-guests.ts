import { ensureSlirp } from '../../src/adapter/backends.ts';
import { unpack, type Recipe } from '../../src/qemu/debian.ts';
import { ensureEmulator } from '../../src/qemu/emulator.ts';
import { ensureBusybox } from '../../src/qemu/initramfs.ts';
import { ensureKernel } from '../../src/qemu/kernel.ts';
import { guestPackages } from '../../src/qemu/recipes.ts';

export const IPXE: Recipe = {
  entry: 'ipxe',
  title: 'iPXE',
  suites: ['trixie'],
  packages: ['ipxe'],
  only: { packages: /^ipxe_/, paths: ['*/ipxe.lkrn'] },
  otherwise: 'run the tests on Debian',
};

/** Fetches once what every worker would otherwise fetch for itself. A failure here fails the run. */
export async function setup() {
  const progress = console.error;
  await Promise.all([
    ensureEmulator(undefined, progress),
    ensureSlirp(progress),
    ensureKernel('6.1', progress),
    ensureKernel('6.12', progress),
    ensureBusybox(progress),
    unpack(guestPackages(['ethtool']), progress),
    unpack(IPXE, progress),
  ]);
}
