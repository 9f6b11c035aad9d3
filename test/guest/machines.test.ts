import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import type { ServerProcess } from '../../scripts/server-process.ts';
import type { Guest } from '../../src/index.ts';
import { cardArguments, cardDevice } from '../../src/vm/qemu/arguments.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { startServer } from '../support/commands.ts';
import { boot, expectQuietKernel, expectTransfers, keepQueueAwake, load } from '../support/guests.ts';

/** QEMU sends its file all the same, as it does with -mem-path. */
const PRIVATE_RAM = [
  '-object',
  'memory-backend-memfd,id=own,size=256M,share=off',
  '-machine',
  'memory-backend=own',
];
const IOMMU = ['-machine', 'q35,kernel-irqchip=split', '-device', 'intel-iommu,caching-mode=on'];

async function startMachine(server: ServerProcess, qemuArgs: string[] = []) {
  const machine = await HeadlessGuest.start(
    { quickBoot: true, qemuArgs: [...qemuArgs, ...cardArguments(server.socket)] },
    console.error,
  );
  onTestFinished(() => machine.kill());
  return machine;
}

async function expectFlawlessTransfers(guest: Guest) {
  await expectTransfers(guest);
  await expectQuietKernel(guest);
  expect(guest.status().findings).toEqual([]);
}

// The second processor joins once the link is up, because the driver's set-up races: see docs/finding-a-bug.md.
test('a guest with 6 GiB and two processors', () =>
  boot({ memory: '6G', qemuArgs: ['-smp', '2'], append: 'maxcpus=1 ipv6.disable=1' }, async (guest) => {
    expect(await guest.online()).toBe('10.0.2.15');
    await guest.run('echo 1 >/sys/devices/system/cpu/cpu1/online');
    await guest.run('echo 2 >/proc/irq/$(cat /sys/class/net/eth0/device/irq)/smp_affinity');
    await expectFlawlessTransfers(guest);
    expect(await guest.run('grep eth0 /proc/interrupts')).toMatch(/^\d+:\s+[1-9]\d*\s+[1-9]\d+ /);
    expect(await guest.run('grep MemTotal /proc/meminfo')).toMatch(/\s[56]\d{6} kB/);
  }));

test('a guest with Q35 and an IOMMU', () =>
  boot({ qemuArgs: IOMMU, append: 'intel_iommu=on iommu.strict=1' }, async (guest) => {
    expect(await guest.run('cat /sys/class/net/eth0/device/iommu_group/type')).toMatch(/^DMA/);
    expect(await guest.online()).toBe('10.0.2.15');
    await expectFlawlessTransfers(guest);
  }));

test('a guest with private RAM works by message, and one log line names the faster set-up', async () => {
  const server = await startServer(['--log-level', 'warn']);
  const machine = await startMachine(server, PRIVATE_RAM);
  expect(await machine.run('online')).toBe('10.0.2.15');
  await expectTransfers(machine);
  await expectQuietKernel(machine);
  expect(server.stderr.match(/^{.*/gm)).toEqual([expect.stringContaining('memory-backend-memfd')]);
});

test('with noapic, a second card is plugged in and out ten times while the first keeps working', async () => {
  const second = await startServer([
    '--board',
    'netflex',
    '--mac',
    '02:00:00:00:00:02',
    '--netdev',
    'user,net=10.0.3.0/24',
  ]);
  await boot({ append: 'noapic' }, async (guest) => {
    await guest.online();
    expect(await guest.run('grep eth0 /proc/interrupts')).toContain('XT-PIC');
    for (let round = 0; round < 10; round++) {
      await guest.qmp('device_add', { ...cardDevice(second.socket), id: `card${round}` });
      await guest.run('until [ -e /sys/class/net/eth1 ]; do usleep 50000; done');
      expect(await guest.run('online eth1')).toBe('10.0.3.15');
      await guest.run('ping -c 1 10.0.3.2 && ping -c 1 10.0.2.2');
      if (round === 0) {
        await keepQueueAwake(guest, '10.0.3.2');
        await expectTransfers(guest, 1, '10.0.3.2');
        await guest.run('killall ping');
      }
      await guest.qmp('device_del', { id: `card${round}` });
      await expect
        .poll(async () => (await second.control('status')).connected, { timeout: 60_000 })
        .toBe(false);
    }
    await expectTransfers(guest, 1);
  });
});

test('a server that stands still for 7 s, a reboot under receive load, and then a QEMU that is killed and replaced', async () => {
  const server = await startServer();
  const first = await startMachine(server);
  await first.run('online');
  await load(first);
  server.child.kill('SIGSTOP');
  // The driver's poll of the PHY leaves QEMU waiting for a reply.
  await sleep(7000).finally(() => server.child.kill('SIGCONT'));
  await first.run('ping -c 3 -i 0.2 -w 60 10.0.2.2');
  await load(first);
  await first.reset();
  expect(await first.run('online')).toBe('10.0.2.15');
  await expectTransfers(first);
  await expectQuietKernel(first);

  await load(first);
  await first.kill();
  const second = await startMachine(server);
  expect(await second.run('online')).toBe('10.0.2.15');
  await expectTransfers(second);
  expect(first.machine.qemu.messages + second.machine.qemu.messages).toBe('');
});
