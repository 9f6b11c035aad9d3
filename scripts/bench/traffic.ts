import { once } from 'node:events';
import { join } from 'node:path';
import { unpack } from '../../src/guest/debian/unpack.ts';
import { LIBRARY_FOLDER, guestPackages } from '../../src/guest/debian/recipes.ts';
import { spawnTied } from '../../src/host/spawn.ts';
import { freePort } from '../host-services.ts';
import type { Contender } from './contender.ts';
import { median } from './statistics.ts';

/** Runs the guest's own iperf3 on the host too, in the benchmark's namespace. */
export async function startIperf(): Promise<{ port: number; stop: () => void }> {
  const tree = await unpack(guestPackages(['iperf3']), console.error);
  const libraries = join(tree, LIBRARY_FOLDER);
  const port = await freePort();
  const args = [
    '--library-path',
    libraries,
    join(tree, 'usr/bin/iperf3'),
    '-s',
    '-4',
    '-p',
    `${port}`,
    '--forceflush',
  ];
  const server = spawnTied(join(libraries, 'ld-linux-x86-64.so.2'), args, {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  await once(server.stdout?.resume() ?? server, 'data');
  return { port, stop: () => server.kill() };
}

/** Mbit/s as the receiver counted them. */
export async function tcp(
  { machine, host }: Contender,
  port: number,
  direction: 'send' | 'receive',
  seconds: number,
  streams = 1,
): Promise<number> {
  const report = await machine.run(
    `iperf3 -c ${host} -p ${port} -t ${seconds} -P ${streams} -i 0 -f k ${direction === 'receive' ? '-R' : ''}`,
  );
  return Number([...report.matchAll(/([\d.]+) Kbits\/sec.*receiver/g)].at(-1)?.[1]) / 1000;
}

/** Frames a second from the kernel's packet generator. Their VLAN tag makes libslirp discard them. */
export async function flood(
  { machine, host }: Contender,
  bytesOnWire: number,
  seconds: number,
): Promise<number> {
  const settings = [
    'count 0',
    `pkt_size ${bytesOnWire - 4}`,
    'vlan_id 1',
    `dst ${host}`,
    'dst_mac 52:55:0a:00:02:02',
  ];
  const report =
    await machine.run(`cd /proc/net/pktgen; echo rem_device_all >kpktgend_0; echo add_device eth0 >kpktgend_0
    ${settings.map((setting) => `echo ${setting} >eth0`).join('; ')}
    (echo start >pgctrl) & sleep ${seconds}; echo stop >pgctrl; wait; cat eth0`);
  return Number(/(\d+)pps/.exec(report)?.[1]);
}

/** The median, in milliseconds. Back to back, each request follows the last reply at once. */
export async function ping({ machine, host }: Contender, pace: 'spaced' | 'back-to-back'): Promise<number> {
  const options = pace === 'spaced' ? '-c 100 -i 0.01' : '-c 1000 -A';
  const report = await machine.run(`ping ${options} ${host}`);
  return median([...report.matchAll(/time=([\d.]+)/g)].map(([, time]) => Number(time)));
}
