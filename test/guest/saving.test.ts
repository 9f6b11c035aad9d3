import { expect, test, vi } from 'vitest';
import { askCard } from '../../src/server/control/socket.ts';
import { cli, start, thunderlan } from '../support/commands.ts';
import { boot, expectQuietKernel, expectTransfers, linuxArguments, load } from '../support/guests.ts';
import { scratchPath } from '../support/served.ts';

test('a guest on q35, behind a bridge and in faithful mode, is saved under load and goes on twice', async () => {
  const [resume, trace] = [scratchPath('a,b.machine'), scratchPath('trace')];
  const qemuArgs = ['-M', 'q35', '-device', 'pcie-pci-bridge,id=bridge'];
  const linkChanges = 'cat /sys/class/net/eth0/carrier_changes';
  let changes;
  await boot({ kernel: '6.1', qemuArgs, bus: 'bridge', addr: '3', mode: 'faithful' }, async (guest) => {
    await guest.online();
    expect(await guest.run('readlink -f /sys/class/net/eth0/device')).toMatch(/:01:03\.0$/);
    changes = await guest.run(linkChanges);
    await load(guest);
    await guest.save(resume);
    await guest.run('ping -c 1 10.0.2.2');
  });
  await boot({ resume, trace }, async (guest) => {
    expect(await guest.run('ping -c 3 -i 0.05 10.0.2.2')).toContain(' 0% packet loss');
    await expectTransfers(guest, 1);
    await expectQuietKernel(guest);
    expect(await guest.run(linkChanges)).toBe(changes);
    expect(await guest.run('dmesg')).not.toMatch(/Disabling IRQ/);
    expect(guest.status()).toMatchObject({ mode: 'faithful', findings: [] });
    await guest.run('touch /marked');
  });
  expect(await thunderlan('trace', 'replay', trace)).toMatchObject({ status: 0 });
  expect(await thunderlan('trace', 'check', trace)).toMatchObject({ status: 0 });
  expect((await thunderlan('trace', 'show', trace)).stdout).toContain('ICMP');
  await boot({ resume, qemuArgs }, async (guest) => {
    expect(await guest.run('ls /')).not.toContain('marked');
    await guest.reboot();
    expect(await guest.run('cat /sys/class/net/eth0/operstate')).toBe('down');
  });
});

// One ping at a time: once busybox has had a reply, it waits only a second for the last.
// And its socket gets every ping's replies, but has room for only a few.
const INIT = `#!/bin/busybox sh
/bin/busybox --install -s /bin; mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
insmod /modules/tlan.ko
for n in 0 1; do echo "eth$n $(cat /sys/class/net/eth$n/device/device /sys/class/net/eth$n/address | xargs) $(online eth$n)"; done
ping -q -i 0.02 10.0.2.2 & ping -q -i 0.02 10.0.3.2 &
echo ready; read word; killall ping
for n in 2 3 2 3 2 3; do ping -c 1 -W 60 10.0.$n.2 | grep loss; done; poweroff -f`;

test('run gives a guest two cards in order, ctl saves it in traffic, and both work after --resume', async () => {
  const [file, first, second, trace] = ['file', 'a', 'b', 'trace'].map(scratchPath);
  const machine = ['--', '-nographic', '-no-reboot', ...(await linuxArguments('6.1', INIT))];
  const cards = [
    ...['--control', first, '--next-card', '--control', second],
    ...['--board', 'olicom-2183', '--netdev', 'user,net=10.0.3.0/24'],
  ];
  const run = start(cli('run', ...cards, ...machine), { stdio: 'pipe' });
  await expect.poll(() => run.output.stdout + run.output.stderr, { timeout: 240_000 }).toContain('ready');
  expect(run.output.stdout).toMatch(
    /eth0 0xb011 52:54:00:54:4c:01 10.0.2.15\s+eth1 0x0013 52:54:00:54:4c:02 10.0.3.15/,
  );
  for (const control of [first, second])
    await expect
      .poll(async () => (await askCard(control, ['status'])).counters.rxFrames, { timeout: 60_000 })
      .toBeGreaterThan(20);
  expect(await thunderlan('ctl', '--control', second, 'save', file)).toEqual({
    status: 0,
    stdout: '',
    stderr: '',
  });
  expect(await run.ended).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(`^The machine is saved in ${file}\nTo go on with it:\n.*\n$`),
  });

  const resumed = start(
    cli('run', '--resume', file, '--control', first, '--next-card', '--trace', trace, ...machine),
    {
      stdio: 'pipe',
    },
  );
  // What is typed before the machine is loaded is lost with the serial port's old state.
  const received = async () => (await askCard(first, ['status'])).counters.rxFrames;
  const atStart = await vi.waitFor(received, 60_000);
  await expect.poll(received, { timeout: 60_000 }).toBeGreaterThan(atStart + 5);
  resumed.child.stdin.write('go\n');
  expect(await resumed.ended).toEqual({
    status: 0,
    stdout: expect.stringMatching(/( 0% packet loss[^]*){6}/),
    stderr: '',
  });
  expect((await thunderlan('trace', 'show', trace)).stdout).toContain('10.0.3.2');
  expect(await thunderlan('trace', 'replay', trace)).toMatchObject({ status: 0 });
});
