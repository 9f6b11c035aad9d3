import { readFileSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import type { Bits } from '../debian/architecture.ts';
import { findCached } from '../../host/cache.ts';
import { busybox } from '../debian/recipes.ts';
import { canFetch, unpack } from '../debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import { findProgram } from '../../host/spawn.ts';
import { COMMAND_LOOP } from './command-loop.ts';
import { Cpio } from './cpio.ts';
import type { Kernel } from './image.ts';
import { findModule, loadOrder, misfitOf } from './modules.ts';
import { GUEST_NEEDS, checkNeeds } from './needs.ts';
import { addPackages } from './packages.ts';

export interface GuestContents {
  /** Modules to load at boot, in order: a name or a path, then any parameters. What they depend on is loaded first. The default is `['tlan']`. */
  modules?: string[];
  /** Debian packages whose programs the guest gets, such as `ethtool`. */
  packages?: string[];
  /** More files, by their path in the guest. All are executable. */
  files?: Record<string, string | Uint8Array>;
}

/** The first lines of an init script: BusyBox's commands, and the kernel's file systems. */
export const INIT_START = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/sbin:/usr/bin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev`;

const INIT = `${INIT_START}
ip link set lo up
while read -r file parameters; do load "$file" $parameters; done </modules/order >/modules/errors
(stty raw -echo; ${COMMAND_LOOP}) </dev/ttyS1 >/dev/ttyS1 2>&1 &
PS1='guest# ' setsid cttyhack sh
poweroff -f
`;

/** `load FILE [parameters]` loads a module, or says why not. */
const LOAD = `#!/bin/sh
file=\${1%.xz}
[ -e "$file" ] || unxz "$1"
shift
error=$(insmod "$file" "$@" 2>&1) && exit
echo "$error"
cat "$file.hint" 2>/dev/null || dmesg | tail -n 3
exit 1
`;

const DHCP_SCRIPT = `#!/bin/sh
case $1 in bound | renew)
  ip -4 addr flush dev "$interface"
  ip addr add "$ip/$mask" dev "$interface"
  [ -z "$router" ] || ip route replace default via "\${router%% *}" dev "$interface"
  [ -z "$dns" ] || echo "nameserver \${dns%% *}" >/etc/resolv.conf
  env >/tmp/lease
esac
`;

/** `online [interface]` waits for the link, takes a lease and prints the address. */
const ONLINE = `#!/bin/sh
dev=\${1:-eth0}
[ -e "/sys/class/net/$dev" ] || { echo "there is no $dev"; cat /modules/errors; exit 1; }
ip link set "$dev" up || exit
until [ "$(cat "/sys/class/net/$dev/carrier")" = 1 ]; do usleep 100000; done
log=$(udhcpc -i "$dev" -s /etc/dhcp-script -f -q -n -t 15 -T 1 2>&1) || { echo "$log"; exit 1; }
sed -n 's/^ip=//p' /tmp/lease
`;

/** `hush [interface]` takes the addresses away, so that nothing more is sent, and lets the last frames complete. */
const HUSH = `#!/bin/sh
dev=\${1:-eth0}
ipv6=/proc/sys/net/ipv6/conf/$dev/disable_ipv6
[ ! -e "$ipv6" ] || echo 1 >"$ipv6"
ip -4 addr flush dev "$dev" && usleep 300000
`;

/** For the kernel itself, and for some files that commands write. */
const KERNEL_MEGABYTES = 96;

/** Where an ELF file names its processor, and which of them a kernel of each width can run. */
const MACHINE = { AT: 18, 32: [3], 64: [3, 62] };

/** An installed busybox serves only where Debian's cannot be fetched, since it may not be static. */
export function installedBusybox(bits: Bits = 64): string | undefined {
  const path = (findCached(busybox(bits).entry) ?? canFetch()) ? undefined : findProgram('busybox');
  return path && MACHINE[bits].includes(readFileSync(path)[MACHINE.AT]) ? path : undefined;
}

export async function ensureBusybox(progress: Progress, bits: Bits = 64): Promise<string> {
  return installedBusybox(bits) ?? join(await unpack(busybox(bits), progress), 'usr/bin/busybox');
}

/** Each is stored uncompressed, so that the guest needs no tool for it and loses no time. */
async function addModules(archive: Cpio, kernel: Kernel, lines: string[], progress: Progress): Promise<void> {
  const wanted = lines.map((line) => line.split(/\s+(?=\w+=)/));
  const modules = await loadOrder(
    kernel,
    wanted.map(([name]) => name),
    progress,
  );
  let order = '';
  for (const { path, elf } of modules) {
    const file = `modules/${basename(path)
      .replace(/\.(xz|zst|gz)$/, '')
      .replace(/[^\w.-]/g, '_')}`;
    archive.file(file, elf);
    const misfit = misfitOf(kernel, path, elf);
    if (misfit) archive.file(`${file}.hint`, `${misfit}\n`);
    const parameters = wanted.find(([name]) => findModule(kernel, name) === path)?.slice(1) ?? [];
    order += `/${file} ${parameters.join(' ')}\n`;
  }
  archive.file('modules/order', order);
}

/** A root file system of busybox and the given modules, with a shell on each of two serial ports. */
export async function buildInitramfs(
  kernel: Kernel,
  contents: GuestContents,
  progress: Progress,
): Promise<Buffer> {
  const { modules = ['tlan'], packages = [], files = {} } = contents;
  checkNeeds(kernel, GUEST_NEEDS);
  const archive = new Cpio();
  for (const folder of ['dev', 'proc', 'sys', 'tmp']) archive.directory(folder);
  archive.file('init', INIT);
  archive.file('bin/busybox', readFileSync(await ensureBusybox(progress, kernel.bits)));
  archive.file('bin/online', ONLINE);
  archive.file('bin/load', LOAD);
  archive.file('bin/hush', HUSH);
  archive.file('etc/dhcp-script', DHCP_SCRIPT);

  await addModules(archive, kernel, modules, progress);
  if (packages.length > 0) await addPackages(archive, packages, kernel.bits, progress);
  for (const [path, content] of Object.entries(files))
    archive.file(posix.resolve('/', path).slice(1), content);
  return archive.finish();
}

/**
 * The megabytes of RAM that a guest needs for these files. Linux unpacks them into half of what it and the archive
 * leave free, and boots without those that do not fit.
 */
export function memoryFor(initramfs: Buffer): number {
  return Math.ceil((3 * initramfs.length) / (1 << 20)) + KERNEL_MEGABYTES;
}
