import { expect, onTestFinished, test } from 'vitest';
import { freePort, md5 } from '../../scripts/host-services.ts';
import { decodePacket } from '../../src/observe/capture/packet.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { start } from '../support/commands.ts';
import { arpRequest } from '../support/frames.ts';
import { boot } from '../support/guests.ts';
import { passtHost } from '../support/passt.ts';
import { scratchPath, serve } from '../support/served.ts';

const GROUPS = [1, 2, 3, 4, 5, 6, 7, 8].map((n) => `2001:db8::${n}:${37 * n}`);

test('a second QEMU with its own cards shares a LAN by stream and by dgram, and multicast reaches eight groups', async () => {
  const path = scratchPath('lan');
  const [near, far] = [await freePort(), await freePort()];
  const udp = (local: number, remote: number) =>
    `local.type=inet,local.host=127.0.0.1,local.port=${local},remote.type=inet,remote.host=127.0.0.1,remote.port=${remote}`;
  const netdevs = [
    `stream,id=n0,server=on,addr.type=unix,addr.path=${path}`,
    `dgram,id=n1,${udp(far, near)}`,
  ];
  const qemuArgs = netdevs.flatMap((netdev, i) => [
    '-netdev',
    netdev,
    '-device',
    `e1000,netdev=n${i},romfile=`,
  ]);
  const peer = await HeadlessGuest.start({ quickBoot: true, modules: ['e1000'], qemuArgs }, console.error);
  onTestFinished(() => peer.kill());

  await boot({ netdev: `stream,addr.type=unix,addr.path=${path}`, hash: 'lenient' }, async (guest) => {
    // Each IPv6 address joins a group of its own, which the peer must reach to find it.
    await guest.run(`echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad; ip link set eth0 up; ip addr add 10.1.0.1/24 dev eth0
      until [ "$(cat /sys/class/net/eth0/carrier)" = 1 ]; do usleep 100000; done
      for address in ${GROUPS.join(' ')}; do ip addr add $address/64 dev eth0; done`);
    const checksum = await peer.run(`echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad
      ip addr add 10.1.0.2/24 dev eth0; ip addr add 10.0.2.2/24 dev eth1; ip link set eth0 up; ip link set eth1 up
      ip addr add 2001:db8::1/64 dev eth0
      head -c 4000000 /dev/urandom >/tmp/file; httpd -h /tmp; until ping -c 1 -W 1 10.1.0.1 >/dev/null; do :; done; md5sum </tmp/file`);
    expect(await guest.run('wget -q -O - http://10.1.0.2/file | md5sum')).toBe(checksum);
    for (const address of GROUPS)
      expect(await peer.run(`ping -6 -c 1 ${address}`)).toContain('1 packets received');
    expect(Number(await guest.run('cat /sys/class/net/eth0/flags')) & 0x300).toBe(0);

    const driver = (await serve({ netdev: `dgram,${udp(near, far)}` })).attach().up({ netCmd: 0xcc });
    const [list] = driver.listen();
    await peer.run('until [ "$(cat /sys/class/net/eth1/carrier)" = 1 ]; do usleep 100000; done');
    driver.transmit(Buffer.concat([arpRequest('10.0.2.2')], 60));
    expect(decodePacket(driver.take(list)).info).toMatch(/^10.0.2.2 is at 52:54:00/);

    await peer.kill();
    await guest.run('until [ "$(cat /sys/class/net/eth0/carrier)" = 0 ]; do usleep 100000; done');
  });
});

test('Linux takes a lease from passt, and downloads through it', async () => {
  const { inside, netdev, startPasst } = await passtHost();
  const program =
    "require('http').createServer((_, response) => response.end('passt'.repeat(1e6))).listen(80, '127.0.0.1')";
  start([...inside, process.execPath, '-e', program]);
  startPasst();
  await boot({ netdev }, async (guest) => {
    expect(await guest.online()).toBe('10.0.2.15');
    expect(await guest.run('wget -q -O - http://10.0.2.2/ | md5sum')).toContain(
      md5(Buffer.from('passt'.repeat(1e6))),
    );
  });
});
