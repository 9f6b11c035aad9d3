// Tests the card under KVM on any machine: QEMU's emulated AMD processor can host KVM. inner.ts runs on it.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ensureSlirp } from '../../src/server/adapter/backends.ts';
import { cacheFolder } from '../../src/host/cache.ts';
import { unpack } from '../../src/guest/debian/unpack.ts';
import { shellWord } from '../../src/vm/qemu/arguments.ts';
import { ensureKernel, quickImage } from '../../src/guest/linux/kernel.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { linux } from '../../src/guest/debian/recipes.ts';
import { ROOT } from '../server-process.ts';

const HOUR_MS = 3_600_000;
const progress = console.error;
const only = {
  packages: /^linux-image-\d/,
  paths: /^\/boot\/vmlinuz|builtin$|\/(arch|virt|9p|netfs|virtio|ccp|hw_random)\//,
};
const boot = join(await unpack({ ...linux('6.12'), entry: 'linux-6.12-host', only }, progress), 'boot');
const kernel = await ensureKernel(join(boot, readdirSync(boot)[0]), progress);
// The cache is read-only inside.
await Promise.all([ensureKernel('6.12', progress).then(quickImage), ensureSlirp(progress)]);

const modules = ['kvm-amd', 'virtio_pci', '9pnet_virtio', '9p'];
const hostFiles = 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap';
const qemuArgs = ['-M', 'q35', '-accel', 'tcg', '-smp', '2', '-cpu', 'EPYC,+svm,+npt', '-virtfs', hostFiles];
const machine = await HeadlessGuest.start(
  {
    kernel: kernel.image,
    quickBoot: true,
    append: 'mitigations=off',
    modules,
    memory: '3G',
    qemuArgs,
  },
  progress,
);
try {
  await machine.run(`cat /modules/errors; ls /dev/kvm && mkdir /host && mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host &&
    for folder in dev proc sys; do mount --bind /$folder /host/$folder; done && mount -t tmpfs tmp /host/var/tmp`);
  machine.console.onData = (bytes) => process.stdout.write(bytes);
  const inner = [
    ...['env', 'TMPDIR=/var/tmp', `XDG_CACHE_HOME=${join(cacheFolder(), '..')}`, `PATH=${process.env.PATH}`],
    ...[process.execPath, join(ROOT, 'dist/scripts/kvm/inner.js'), ...process.argv.slice(2)],
  ];
  const { status } = await machine.attempt(
    `chroot /host /usr/bin/${inner.map(shellWord).join(' ')} >/dev/ttyS0 2>&1`,
    HOUR_MS,
  );
  process.exitCode = status === 0 ? 0 : 1;
} finally {
  await machine.kill();
}
