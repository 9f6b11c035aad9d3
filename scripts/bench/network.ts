/** The networks that a card is measured on. All lie in a network namespace that the benchmark makes. */
import { spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeScratch } from '../../src/host/scratch.ts';
import { runProgram, spawnTied } from '../../src/host/spawn.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';

export const NETWORKS = ['user', 'passt', 'tap', 'stream'] as const;
export type NetworkName = (typeof NETWORKS)[number];

export interface Network {
  /** As `--netdev` and QEMU's `-netdev` both take it. */
  netdev: string;
  /** The host, as the guest sees it. */
  host: string;
  /** The guest's command that takes it online. */
  online: string;
}

const INSIDE = 'THUNDERLAN_BENCH_NAMESPACE';
const ip = (command: string): Promise<string> => runProgram('ip', command.split(' '));
let subnets = 0;

/** Runs this script again in a namespace with no way out, after `prepare` has fetched what it needs. */
export async function enterNamespace(prepare: () => Promise<unknown>): Promise<void> {
  if (!process.env[INSIDE]) {
    await prepare();
    const env = { ...process.env, [INSIDE]: '1', PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
    process.exit(
      spawnSync('unshare', ['--map-root-user', '--net', ...process.argv], { env, stdio: 'inherit' }).status,
    );
  }
  await ip('link set lo up');
  // passt sends pings through the sockets that this allows.
  writeFileSync('/proc/sys/net/ipv4/ping_group_range', '0 0');
  // passt gives its guest the address and the route that it finds, and sends the guest's pings to that gateway.
  for (const command of [
    'tuntap add out mode tap',
    'link set out up',
    'addr add 10.0.2.15/24 dev out',
    'route add default via 10.0.2.2',
    'addr add 10.0.2.2/32 dev lo',
  ])
    await ip(command);
}

async function tap(): Promise<Network> {
  const [name, subnet] = [`tap${++subnets}`, `10.1.${subnets}`];
  for (const command of [
    `tuntap add ${name} mode tap`,
    `addr add ${subnet}.2/24 dev ${name}`,
    `link set ${name} up`,
  ])
    await ip(command);
  const netdev = `tap,ifname=${name},script=no,downscript=no`;
  return { netdev, host: `${subnet}.2`, online: `ip addr add ${subnet}.15/24 dev eth0` };
}

/** Its peer is a QEMU with no machine, which joins it to a TAP interface. */
async function stream(): Promise<Network> {
  const [far, path] = [await tap(), join(makeScratch().path, 'lan')];
  const netdev = `stream,addr.type=unix,addr.path=${path}`;
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  const netdevs = [
    `${far.netdev},id=a`,
    `${netdev},server=on,id=b`,
    'hubport,id=c,hubid=0,netdev=a',
    'hubport,id=d,hubid=0,netdev=b',
  ];
  const hub = ['-M', 'none', '-display', 'none', ...netdevs.flatMap((one) => ['-netdev', one])];
  spawnTied(command, [...args, ...hub], { env, stdio: 'ignore' }).unref();
  while (!existsSync(path)) await sleep(20);
  return { ...far, netdev };
}

export async function openNetwork(name: NetworkName): Promise<Network> {
  if (name === 'tap') return tap();
  if (name === 'stream') return stream();
  // The namespace has no other user for passt to become.
  const netdev = name === 'user' ? 'user' : 'passt,mtu=1500,ipv6=off,dns=none,search=none,param=--runas=0:0';
  return { netdev, host: '10.0.2.2', online: 'online' };
}
