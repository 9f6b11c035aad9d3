import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { freePort } from '../../scripts/host-services.ts';
import type { Guest } from '../../src/adapter/index.ts';
import { Behaviour } from '../../src/observe/behaviour.ts';
import { TraceReader } from '../../src/observe/trace-reader.ts';
import { makeScratch } from '../../src/qemu/scratch.ts';
import { thunderlan } from '../support/commands.ts';
import { boot, expectQuietKernel, expectTransfers, load } from '../support/guests.ts';

const scratch = makeScratch();
afterAll(scratch.remove);
const traceOf = (kernel: string) => join(scratch.path, `${kernel}.trace`);

async function expectTrueCounts(guest: Guest) {
  const before = guest.status().counters;
  const line = await guest.run('grep eth0 /proc/net/dev');
  const after = guest.status().counters;
  const [, rx, rxErrors, rxDrops, , , , , , tx, txErrors, txDrops, , collisions] = line
    .split(/\s+/)
    .slice(1)
    .map(Number);
  expect([rxErrors, rxDrops, txErrors, txDrops, collisions]).toEqual([0, 0, 0, 0, 0]);
  expect([
    rx >= before.rxFrames && rx <= after.rxFrames,
    tx >= before.txFrames && tx <= after.txFrames,
  ]).toEqual([true, true]);
  expect(Math.min(rx, tx)).toBeGreaterThan(11_000);
}

test.each(['6.1', '6.12'])("Linux %s's own tlan driver works", async (kernel) => {
  const port = await freePort();
  const eeprom = join(scratch.path, `${kernel}.eeprom`);
  const options = {
    kernel,
    mac: '02-AB-CD-12-34-56',
    netdev: `user,hostfwd=tcp::${port}-:80`,
    packages: ['ethtool'],
  };
  await boot({ ...options, eeprom, trace: traceOf(kernel) }, async (guest) => {
    expect(await guest.run('uname -r')).toContain(`${kernel}.`);
    expect(await guest.run('cat /sys/class/net/eth0/address')).toBe('02:ab:cd:12:34:56');
    expect(await guest.online()).toBe('10.0.2.15');
    expect(guest.status().link).toEqual({ speed: 100, fullDuplex: true });
    expect(await guest.run('ping -q -c 50 -i 0.02 -s 1472 10.0.2.2')).toContain('50 packets received');
    await expectTransfers(guest, 16);
    await expectTrueCounts(guest);

    await guest.run('until ping -6 -c 1 -W 1 fec0::2; do sleep 1; done');
    await guest.run('echo forwarded >/tmp/index.html; httpd -h /tmp');
    expect(await (await fetch(`http://127.0.0.1:${port}/`)).text()).toBe('forwarded\n');
    const dump = await guest.run('ethtool -e eth0');
    expect(dump).toMatch(/0x0080:\s+ff ff ff 02 ab cd 12 34 56 ff/);
    expect(readFileSync(eeprom).toString('hex', 0x83, 0x89)).toBe('02abcd123456');

    await guest.run('hush && ip link set eth0 down');
    expect(await guest.online()).toBe('10.0.2.15');
    await expectTransfers(guest, 1);

    // Under load the driver may close with a frame in flight, and then needs a reload: see examples/tx-hang.test.ts.
    await load(guest);
    await guest.run('ip link set eth0 down; killall wget; rmmod tlan && insmod /modules/tlan.ko');
    expect(await guest.online()).toBe('10.0.2.15');
    await expectTransfers(guest, 1);
    await expectQuietKernel(guest);
    expect(guest.status().findings).toEqual([]);
  });
  expect(await thunderlan('trace', 'replay', traceOf(kernel))).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\d{6,} events replayed with no difference/),
  });
});

test('trace diff finds that both kernels set the card up alike', async () => {
  const { stdout } = await thunderlan('trace', 'diff', traceOf('6.1'), traceOf('6.12'), '--json');
  // The kernel's timers decide how often some steps come, and in what order, but each must come in both.
  const [older, newer] = ['6.1', '6.12'].map(
    (kernel) => new Behaviour(new TraceReader(traceOf(kernel))).steps,
  );
  const inOneAlone = ({ step, text }) =>
    step && !/Areg|Hash/.test(text) && !(older.includes(text) && newer.includes(text));
  expect(older).toContain('MII write PHY 1 control = 1200 [Autoneg Restart]');
  expect(JSON.parse(stdout).filter(inOneAlone)).toEqual([]);
});
