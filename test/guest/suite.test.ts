import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ensureKernel, findModule } from '../../src/guest/linux/kernel.ts';
import { cli, start, thunderlan } from '../support/commands.ts';
import { linuxArguments } from '../support/guests.ts';
import { scratchPath } from '../support/served.ts';

const CARELESS_DRIVER = `#include <linux/etherdevice.h>
#include <linux/module.h>
#include <linux/pci.h>

static noinline void careless_command(struct net_device *dev)
{
	outl(0x100, dev->base_addr);
}
static int careless_open(struct net_device *dev)
{
	careless_command(dev);
	WARN_ON(dev->base_addr);
	return -EIO;
}
static int careless_ioctl(struct net_device *dev, struct ifreq *request, int command)
{
	return -EDOM;
}
static const struct net_device_ops operations = { .ndo_open = careless_open, .ndo_eth_ioctl = careless_ioctl };
static int careless_probe(struct pci_dev *pci, const struct pci_device_id *id)
{
	struct net_device *dev = alloc_etherdev(0);

	dev->base_addr = pci_resource_start(pci, 0);
	dev->netdev_ops = &operations;
	eth_hw_addr_random(dev);
	return pci_enable_device(pci) ?: register_netdev(dev);
}
static const struct pci_device_id ids[] = { { PCI_DEVICE(0x0e11, 0xb011) }, {} };
static struct pci_driver careless = { .name = "careless", .id_table = ids, .probe = careless_probe };
module_pci_driver(careless);
MODULE_LICENSE("Dual MIT/GPL");
`;

const suite = (...args: string[]) => thunderlan('test', '--artifacts', scratchPath(), ...args);

test('a driver is built from source, and its findings name their function, file and line', async () => {
  const [source, junit, lcov] = [scratchPath(), scratchPath('junit.xml'), scratchPath('lcov.info')];
  writeFileSync(join(source, 'careless.c'), CARELESS_DRIVER);
  const { status, stdout, stderr } = await suite(
    ...['--kernel', '6.1', '--source', source],
    ...['--only', 'ping,padding', '--json', '--junit', junit, '--lcov', lcov],
  );
  expect(status, stderr).toBe(1);
  const report = JSON.parse(stdout);
  expect(report).toMatchObject({
    scenarios: [
      { id: 'ping', result: 'fail', expected: 'the interface to come up' },
      { id: 'padding', result: 'skip' },
    ],
    findings: [
      { id: 'kernel-warning:careless_open', count: 1, functions: ['careless_open'] },
      {
        id: 'reserved-bits',
        count: 1,
      },
    ],
    neverRan: expect.arrayContaining(['careless_ioctl']),
  });
  expect(report.findings[1].places[0]).toEqual({ function: 'careless_command', file: 'careless.c', line: 7 });
  expect(report.neverRan).not.toContain('careless_open');
  const [{ trace, capture, console }] = report.scenarios;
  expect([trace, capture, console].map(existsSync)).toEqual([true, true, true]);
  expect(readFileSync(junit, 'utf8')).toContain('tests="4" failures="3" errors="0" skipped="1"');
  expect(readFileSync(lcov, 'utf8')).toMatch(
    new RegExp(`^SF:${source}/careless.c$[^]*^DA:7,1$[^]*^DA:18,0$`, 'm'),
  );
  expect(readdirSync(source)).toEqual(['careless.c']);
});

test("a module of another kernel's is refused with the cure", async () => {
  const module = findModule(await ensureKernel('6.1', console.error), 'tlan');
  expect(await suite('--kernel', '6.12', '--module', module, '--only', 'ping')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/built for Linux 6\.1\..*guest runs 6\.12.*--kernel/),
  });
});

test('any system that takes a lease gets the wire scenarios, on fresh guests in virtual time', async () => {
  const init = `#!/bin/busybox sh
    /bin/busybox --install -s /bin; mount -t proc proc /proc; mount -t sysfs sysfs /sys
    load /modules/tlan.ko*; online
    while [ $(cat /sys/class/net/eth0/carrier) = 1 ]; do usleep 100000; done; echo c >/proc/sysrq-trigger`;
  const guest = await linuxArguments('6.12', init);
  const only = ['--only', 'padding,cable-pull,vlan'];
  const { stdout } = await suite(...only, '--json', '--instruction-time', '4', '--', '-M', 'q35', ...guest);
  const { scenarios, findings, setup } = JSON.parse(stdout);
  expect(scenarios).toMatchObject([
    { id: 'padding', result: 'pass' },
    { id: 'cable-pull', result: 'fail', expected: 'the guest to keep running' },
    { id: 'vlan', result: 'skip', reason: expect.stringContaining('it needs a shell') },
  ]);
  expect(setup.reproducible).toBe(true);
  expect(findings).toMatchObject([{ id: 'kernel-oops', detail: expect.stringContaining('Kernel panic') }]);
});

test('a guest that never answers fails with the cause and the cure', async () => {
  expect(await suite('--only', 'ping,padding', '--boot-timeout', '2', '--', '-m', '64')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(
      /skip +padding[^]*[Nn]o driver has \w+ the card.*--boot-timeout[^]*screenshot .*screen.png/,
    ),
  });
});

test('a run tells how a boot is going, and keeps its artifacts and blames nothing when it is interrupted', async () => {
  const [artifacts, junit] = [scratchPath(), scratchPath('junit.xml')];
  const args = [
    '--artifacts',
    artifacts,
    '--junit',
    junit,
    '--only',
    'ping',
    '--boot-timeout',
    '86400',
    '--',
    '-m',
    '64',
  ];
  const { child, output, ended } = start(cli('test', ...args));
  await expect
    .poll(() => output.stderr, { timeout: 120_000 })
    .toMatch(/Waiting for the guest, \d+ s: .*Its last line: /);
  child.kill('SIGINT');
  const { status, stderr } = await ended;
  const kept = /interrupted after 0 scenarios; .* artifacts in (.*)/.exec(stderr)?.[1];
  expect([status, readdirSync(kept)]).toEqual([
    1,
    expect.arrayContaining(['card.trace', 'console.txt', 'screen.png']),
  ]);
  expect(readFileSync(junit, 'utf8')).toContain('the run was interrupted');
});
