import { expect, onTestFinished, test } from 'vitest';
import type { ServerProcess } from '../../scripts/server-process.ts';
import type { GuestOptions } from '../../src/adapter/index.ts';
import { cardArguments, cardDevice } from '../../src/qemu/arguments.ts';
import { Machine } from '../../src/qemu/machine.ts';
import { startServer } from '../support/commands.ts';
import { boot, expectQuietKernel, expectTransfers, load } from '../support/guests.ts';

const PRIVATE_RAM = ['-object', 'memory-backend-ram,id=own,size=256M', '-machine', 'memory-backend=own'];
const IOMMU = ['-machine', 'q35,kernel-irqchip=split', '-device', 'intel-iommu,caching-mode=on'];

async function startMachine(server: ServerProcess, qemuArgs: string[] = []) {
  const machine = await Machine.start(
    { qemuArgs: [...qemuArgs, ...cardArguments(server.socket)] },
    console.error,
  );
  onTestFinished(() => machine.kill());
  return machine;
}

test.each<[string, GuestOptions, string, RegExp]>([
  [
    '6 GiB and two processors',
    { memory: '6G', qemuArgs: ['-smp', '2'] },
    'nproc; grep MemTotal /proc/meminfo',
    /^2\nMemTotal:\s+[56]\d{6} kB/,
  ],
  [
    'Q35 and an IOMMU',
    { qemuArgs: IOMMU, append: 'intel_iommu=on iommu.strict=1' },
    'cat /sys/class/net/eth0/device/iommu_group/type',
    /^DMA/,
  ],
])('a guest with %s', (_, options, probe, expected) =>
  boot(options, async (guest) => {
    expect(await guest.run(probe)).toMatch(expected);
    expect(await guest.online()).toBe('10.0.2.15');
    await expectTransfers(guest);
    await expectQuietKernel(guest);
    expect(guest.status().findings).toEqual([]);
  }),
);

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
      if (round === 0) await expectTransfers(guest, 1, '10.0.3.2');
      await guest.qmp('device_del', { id: `card${round}` });
      await expect
        .poll(async () => (await second.control('status')).connected, { timeout: 60_000 })
        .toBe(false);
    }
    await expectTransfers(guest, 1);
  });
});

test('a reboot under receive load, and then a QEMU that is killed and replaced', async () => {
  const server = await startServer();
  const first = await startMachine(server);
  await first.run('online');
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
  expect(first.messages + second.messages).toBe('');
});
