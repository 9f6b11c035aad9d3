import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ensureSlirp } from '../../src/server/adapter/backends.ts';
import { unpack, type Recipe } from '../../src/guest/debian/unpack.ts';
import { GUEST_TOOLS } from '../../src/suite/instrument/driver.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { ensureBusybox } from '../../src/guest/linux/initramfs.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import { guestPackages } from '../../src/guest/debian/recipes.ts';

const IPXE: Recipe = {
  entry: 'ipxe',
  title: 'iPXE',
  suites: ['trixie'],
  packages: ['ipxe'],
  only: { packages: /^ipxe_/, paths: /\/ipxe\.lkrn$/ },
  otherwise: 'try later',
};

export async function ipxeImage() {
  const tree = await unpack(IPXE, console.error);
  const paths = readdirSync(tree, { recursive: true, encoding: 'utf8' });
  return join(
    tree,
    paths.find((path) => path.endsWith('ipxe.lkrn')),
  );
}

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
    unpack(guestPackages(GUEST_TOOLS), progress),
    unpack(IPXE, progress),
  ]);
}
