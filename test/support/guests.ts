import { writeFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { hostServices } from '../../scripts/host-services.ts';
import { withGuest, type Guest, type GuestOptions } from '../../src/index.ts';
import { buildInitramfs } from '../../src/guest/linux/initramfs.ts';
import { ensureKernel, quickImage } from '../../src/guest/linux/kernel.ts';
import { scratchPath } from './served.ts';

/** `withGuest`, ended with the test even if that times out. */
export function boot(options: GuestOptions, test: (guest: Guest) => Promise<unknown>) {
  const controller = new AbortController();
  const quickBoot = options.kernel !== false && !options.disk && !options.resume ? true : undefined;
  const running = withGuest({ quickBoot, ...options, signal: controller.signal }, test);
  onTestFinished(async () => {
    controller.abort();
    await running.catch(() => {});
  });
  return running;
}

/** QEMU's arguments for a Linux that runs this script, as a user would give them. */
export async function linuxArguments(version: string, init: string) {
  const kernel = await ensureKernel(version, console.error);
  const initrd = scratchPath('initrd');
  writeFileSync(initrd, await buildInitramfs(kernel, { files: { init } }, console.error));
  const append = 'console=ttyS0 quiet no_timer_check panic=-1';
  return ['-kernel', await quickImage(kernel), '-initrd', initrd, '-append', append];
}

type Shell = Pick<Guest, 'run'>;

export async function expectTransfers(guest: Shell, mebibytes = 2, gateway?: string) {
  const host = await hostServices(mebibytes);
  expect(await guest.run(host.download(gateway))).toBe(host.checksum);
  expect(await guest.run(host.upload('/tmp/file', gateway))).toBe(host.checksum);
}

/** Below revision 30h, an upload may stall until another frame is sent: see docs/finding-a-bug.md. */
export function keepQueueAwake(guest: Shell, gateway = '10.0.2.2') {
  return guest.run(`ping -i 0.05 ${gateway} >/dev/null 2>&1 &`);
}

export async function expectQuietKernel(guest: Shell) {
  const complaint =
    /WARNING:|BUG:|Call Trace|nobody cared|DMAR.*fault|TLAN.*(error|timed out|uncompleted|could not|couldn't|null)/i;
  expect(
    (await guest.run('dmesg'))
      .split('\n')
      .filter((line) => complaint.test(line) && !/WARNING: Unprivileged|Retbleed/i.test(line)),
  ).toEqual([]);
}

/** Starts downloads that go on until the guest ends, and waits until frames flow. */
export async function load(guest: Shell) {
  const { httpPort } = await hostServices(16);
  await guest.run(`(while wget -q -O /dev/null http://10.0.2.2:${httpPort}/; do :; done) >/dev/null 2>&1 &
    count=/sys/class/net/eth0/statistics/rx_packets; enough=$(($(cat $count) + 1000))
    until [ "$(cat $count)" -gt $enough ]; do usleep 100000; done`);
}
