import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import type { ServerProcess } from '../../scripts/server-process.ts';
import { EventLoop } from '../../src/host/loop.ts';
import { decodePacket } from '../../src/observe/capture/packet.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { namespace, start, startServer, succeed, thunderlan } from '../support/commands.ts';
import {
  BROADCAST,
  MAC,
  arpRequest,
  dhcpDiscover,
  dnsQuery,
  echoRequest,
  frame,
  octets,
  udp,
} from '../support/frames.ts';
import { passtHost } from '../support/passt.ts';
import { SocketDriver, scratchPath } from '../support/served.ts';

const linkIs = (server: ServerProcess, speed: number) =>
  expect.poll(async () => (await server.control('status')).link.speed, { timeout: 20_000 }).toBe(speed);

/** A driver on the server's card. `ask` sends a frame and returns the next one of a protocol. */
function attach(server: ServerProcess) {
  const loop = new EventLoop();
  onTestFinished(() => loop.close());
  const driver = new SocketDriver(loop, server.socket).up();
  const lists = driver.listen(100);
  const send = (bytes: Buffer) => driver.transmit(Buffer.concat([bytes], Math.max(60, bytes.length)));
  const next = (protocol: string) => {
    const bytes = driver.take(lists.shift());
    return decodePacket(bytes).protocol === protocol ? { ...decodePacket(bytes), bytes } : next(protocol);
  };
  return { send, next, ask: (bytes: Buffer, protocol: string) => [send(bytes), next(protocol)][1] };
}

/** Sends each datagram back with its third byte's top bit set, which for DNS makes it a response. */
async function startResponder(inside: string[], port: number) {
  const program = `const socket = require('dgram').createSocket('udp4').bind(${port}, '127.0.0.1', () => console.log('bound'));
    socket.on('message', (bytes, from) => { bytes[2] |= 0x80; socket.send(bytes, from.port, from.address); });`;
  await once(start([...inside, process.execPath, '-e', program]).child.stdout, 'data');
}

test("tap reaches the host's own stack, and the link follows the interface", async () => {
  const create =
    'ip tuntap add tap0 mode tap && ip link set tap0 address 52:55:0a:00:02:02 up && ip addr add 10.0.2.2/24 dev tap0';
  const inside = await namespace(create);
  const server = await startServer(['--netdev', 'tap,ifname=tap0,script=no'], inside);
  const { ask } = attach(server);
  for (const [breakIt, mendIt] of [
    ['ip link set tap0 down', 'ip link set tap0 up'],
    ['ip link del tap0', create],
  ]) {
    await succeed([...inside, 'sh', '-c', breakIt]);
    await linkIs(server, 0);
    await succeed([...inside, 'sh', '-c', mendIt]);
    await linkIs(server, 100);
    expect(ask(arpRequest('10.0.2.2'), 'ARP').info).toBe('10.0.2.2 is at 52:55:0a:00:02:02');
    expect(ask(echoRequest('10.0.2.2'), 'ICMP').info).toBe('echo reply seq 9');
  }
});

test("the user network's resolver asks the host's", async () => {
  const resolvConf = scratchPath('resolv.conf');
  writeFileSync(resolvConf, 'nameserver 127.0.0.1\n');
  const inside = await namespace(`mount --bind ${resolvConf} /etc/resolv.conf`);
  await startResponder(inside, 53);
  const { ask } = attach(await startServer([], inside));
  ask(arpRequest('10.0.2.3'), 'ARP');
  expect(ask(udp('10.0.2.15', 4000, '10.0.2.3', 53, dnsQuery('card.test')), 'DNS')).toMatchObject({
    source: '10.0.2.3',
    info: 'response A card.test, 0 answers',
  });
});

test('passt gives a lease and carries a padded UDP frame, and the link returns when passt does', async () => {
  const { inside, netdev, startPasst } = await passtHost();
  await startResponder(inside, 7000);
  const server = await startServer(['--netdev', netdev]);
  const { ask } = attach(server);
  for (const port of [4000, 4001]) {
    const passt = startPasst();
    await linkIs(server, 100).catch(() => expect.unreachable(passt.output.stderr));
    expect(ask(dhcpDiscover(), 'DHCP').info).toContain('Offer 10.0.2.15');
    expect(
      String(ask(udp('10.0.2.15', port, '10.0.2.2', 7000, Buffer.from('...through passt')), 'UDP').bytes),
    ).toContain('through passt');
    passt.child.kill('SIGKILL');
    await linkIs(server, 0);
  }
});

test.each([
  [
    'socket,mcast=230.0.0.1:1234,localaddr=127.0.0.1',
    'dgram,remote.type=inet,remote.host=230.0.0.1,remote.port=1234,local.type=inet,local.host=127.0.0.1',
  ],
  ['socket,listen=127.0.0.1:8556', 'socket,connect=localhost:8556'],
  ['socket,udp=127.0.0.1:8557,localaddr=127.0.0.1:8556', 'socket,udp=:8556,localaddr=:8557'],
])('cards of one address on %s and %s hear each other, and not themselves', async (...netdevs) => {
  const inside = await namespace('ip link set lo multicast on');
  const servers = [];
  for (const netdev of netdevs) servers.push(await startServer(['--netdev', netdev], inside));
  const [first, second] = servers.map(attach);
  for (const server of servers) await linkIs(server, 100);
  for (const [mark, from, to] of [
    [1, first, second],
    [2, second, first],
    [3, first, second],
  ]) {
    const broadcast = frame(60, mark, BROADCAST).fill(octets(MAC), 6, 12);
    from.send(broadcast);
    expect(to.next('Ethernet').bytes).toEqual(broadcast);
  }
});

test("a backend of QEMU's serves the card, by the spelling that its refusal gives", async () => {
  const { stderr } = await thunderlan('run', '--netdev', 'vde', '--', '-S');
  const spelling = /with (--netdev .*)/.exec(stderr)[1].replace('vde,…', 'user,restrict=on');
  const folder = scratchPath();
  const [card, qemuArgs] = spelling
    .replaceAll('lan.sock', `${folder}/lan`)
    .split(' -- ')
    .map((part) => part.split(' '));
  const server = await startServer(card);
  const machine = await HeadlessGuest.start({ kernel: false, qemuArgs }, console.error);
  onTestFinished(() => machine.kill());
  const { ask } = attach(server);
  await linkIs(server, 100);
  expect(ask(dhcpDiscover(), 'DHCP').info).toContain('Offer 10.0.2.15');
});

test('--netdev passt starts a passt of its own, with its options, which ends with the card', async () => {
  const { inside } = await passtHost();
  await startResponder(inside, 7000);
  const pidFile = scratchPath('pid');
  const netdev = `passt,address=10.0.2.77,ipv6=off,dns=none,search=none,param=--runas=0:0,param=--pid=${pidFile}`;
  const server = await startServer(['--netdev', netdev], inside);
  const { ask } = attach(server);
  await linkIs(server, 100);
  expect(ask(dhcpDiscover(), 'DHCP').info).toContain('Offer 10.0.2.77');
  expect(
    String(ask(udp('10.0.2.77', 4000, '10.0.2.2', 7000, Buffer.from('...short')), 'UDP').bytes),
  ).toContain('short');
  const status = `/proc/${parseInt(readFileSync(pidFile, 'utf8'))}/status`;
  const isAlive = () => existsSync(status) && !readFileSync(status, 'utf8').includes('zombie');
  expect(isAlive()).toBe(true);
  server.child.kill('SIGKILL');
  await expect.poll(isAlive, { timeout: 20_000 }).toBe(false);
});

test.each([
  ['passt,path=absent', 'install the package passt'],
  ['passt,address=nonsense,param=--runas=0:0', /passt did not start: .*nonsense/],
])('--netdev %s is refused with its cause', async (netdev, cause) => {
  const { inside } = await passtHost();
  await expect(startServer(['--netdev', netdev], inside)).rejects.toThrow(cause);
});
