import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { HOST, HOST_LAYOUT, guestArchitecture, type Architecture, type Bits } from './architecture.ts';
import { cacheFolder } from '../../host/cache.ts';
import type { Order } from './fetch.ts';
import type { Recipe } from './unpack.ts';

/** Of the host's packages. */
export const LIBRARY_FOLDER = HOST_LAYOUT.libraries;

/** A home folder may be shared by hosts of different kinds. */
const entryFor = (name: string, architecture: Architecture = 'amd64'): string =>
  architecture === 'amd64' ? name : `${name}.${architecture}`;

export const QEMU: Recipe = {
  entry: entryFor('qemu', HOST),
  title: 'QEMU',
  suites: ['trixie', 'trixie-backports'],
  architecture: 'host',
  packages: ['qemu-system-x86'],
  otherwise:
    'install qemu-system-x86_64 10.1 or later, which has vfio-user-pci, and put it on PATH or give --qemu PATH',
};

/** Node loads it, so it comes from the latest release whose libraries suit this version of glibc. */
export function libslirp(glibc: string): Recipe {
  const minor = Number(glibc.split('.')[1]);
  const suite = minor >= 38 ? 'trixie' : minor >= 34 ? 'bookworm' : 'bullseye';
  return {
    entry: entryFor(`libslirp-${suite}`, HOST),
    title: 'libslirp',
    suites: [suite],
    architecture: 'host',
    packages: ['libslirp0'],
    only: { packages: /^lib(slirp|glib|pcre|atomic)/ },
    otherwise: 'install libslirp 4.1 or later (libslirp0 on Ubuntu, libslirp on Fedora and Arch)',
  };
}

const KERNELS: Record<string, Pick<Order, 'suites' | 'architecture'> & { flavour: string }> = {
  '6.1': { suites: ['bookworm'], architecture: 'amd64', flavour: 'amd64' },
  '6.12': { suites: ['trixie'], architecture: 'amd64', flavour: 'amd64' },
  newest: { suites: ['trixie', 'trixie-backports'], architecture: 'amd64', flavour: 'amd64' },
  // Debian 12 was the last to have a 32-bit kernel.
  '686': { suites: ['bookworm'], architecture: 'i386', flavour: '686' },
};
/** The short names of Debian's kernels. */
export const KERNEL_NAMES = ['6.1', '6.12', 'newest', '686'];
export const DEFAULT_KERNEL = '6.12';

/** One package at first, and three since Linux 6.19. */
const KERNEL_PACKAGES = /^linux-(image|binary|modules|base)-\d/;

/** A kernel, with the modules that a network driver is likely to need. */
export function linux(name: string): Recipe {
  const { suites, architecture, flavour } = KERNELS[name];
  return {
    entry: `linux-${name}`,
    title: `Linux ${name}`,
    suites,
    architecture,
    // The kernel's own package changes its name with each update.
    packages: [`linux-image-${flavour}`],
    only: {
      packages: KERNEL_PACKAGES,
      paths:
        /^\/boot\/vmlinuz-|\/vmlinuz$|\/modules\.builtin$|\/kernel\/(drivers\/net|net|lib|crypto|fs\/configfs)\//,
    },
    otherwise: 'give --kernel a kernel of your own that has tlan',
  };
}

const renewal = (name: string): string =>
  `delete ${join(cacheFolder(), linux(name).entry)} to get Debian's present kernel`;

/** The modules that `linux` leaves out. */
export function otherModules(name: string, release: string): Recipe {
  return {
    ...linux(name),
    entry: `modules-${release}`,
    title: `the other modules of Linux ${release}`,
    packages: [`linux-image-${release}`],
    only: { packages: KERNEL_PACKAGES, paths: /\/modules\.builtin$|\/kernel\/(?!(drivers\/)?net\/)/ },
    otherwise: `give the module's path, or ${renewal(name)}`,
  };
}

/** The headers are the guest's, and Kbuild's programs the host's. */
export function headers(name: string, release: string): Recipe {
  const { suites, architecture } = KERNELS[name];
  return {
    entry: entryFor(`headers-${release}`, HOST),
    title: `the headers of Linux ${release}`,
    suites,
    architecture: 'host',
    packages: [`linux-kbuild-${release.replace(/(\.0-\d+)?-\w+$/, '')}`],
    only: { packages: /^(linux-kbuild|libc6_|libelf1|libzstd1|zlib1g_)/ },
    plus: {
      suites,
      architecture,
      packages: [`linux-headers-${release}`],
      only: { packages: /^linux-headers/ },
    },
    otherwise: `build the module yourself and give --module, or ${renewal(name)}`,
  };
}

export function busybox(bits: Bits): Recipe {
  const architecture = guestArchitecture(bits);
  return {
    entry: entryFor('busybox', architecture),
    title: bits === 64 ? 'BusyBox' : '32-bit BusyBox',
    suites: ['trixie'],
    architecture,
    packages: ['busybox-static'],
    otherwise: `install a statically linked ${bits}-bit x86 busybox (busybox-static, or busybox on Fedora and Arch) on PATH`,
  };
}

/** A file's name has 255 bytes at most. */
const MAX_NAMES = 240;

/** More programs for a guest, with their libraries. */
export function guestPackages(packages: string[], bits: Bits = 64): Recipe {
  const odd = packages.find((name) => !/^[a-z0-9][a-z0-9+.-]+$/.test(name));
  if (odd !== undefined) throw new Error(`${JSON.stringify(odd)} is not the name of a Debian package`);
  const architecture = guestArchitecture(bits);
  const names = [...new Set(packages)].sort().join('_');
  const short = names.length <= MAX_NAMES ? names : createHash('sha256').update(names).digest('hex');
  return {
    entry: entryFor(`packages-${short}`, architecture),
    title: packages.join(', '),
    suites: ['trixie'],
    architecture,
    packages,
    alternatives: true,
    otherwise: 'pass statically linked programs as files instead',
  };
}
