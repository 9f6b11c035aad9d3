import { cardArguments } from '../../src/vm/qemu/arguments.ts';
import { HeadlessGuest } from '../../src/vm/headless.ts';
import { ServerProcess } from '../server-process.ts';
import { NETWORKS, openNetwork, type NetworkName } from './network.ts';
import { readAsTab } from './tab-reader.ts';

/** One of QEMU's cards with its driver, or ours with its options. */
export type Entry = { name: string; network?: NetworkName } & (
  { modules: string[] } | { options: string[]; cli?: string }
);

export const ENTRIES: Entry[] = [
  { name: 'thunderlan', options: [] },
  { name: 'tulip', modules: ['tulip'] },
  ...NETWORKS.slice(1).flatMap((network) => [
    { name: `thunderlan/${network}`, network, options: [] },
    { name: `tulip/${network}`, network, modules: ['tulip'] },
  ]),
  { name: 'pcnet', modules: ['mii', 'pcnet32'] },
  { name: 'i82557b', modules: ['mii', 'e100'] },
  { name: 'e1000', modules: ['e1000'] },
  { name: 'pcap', options: ['--pcap', 'frames.pcapng'] },
  { name: 'trace', options: ['--trace', 'card.trace'] },
  { name: 'inspect', options: ['--inspect', '0'] },
  { name: 'faithful-100', options: ['--mode', 'faithful'] },
  { name: 'faithful-10', options: ['--mode', 'faithful', '--partner', 'auto:10full'] },
];

/** Seconds from bringing the interface up to its carrier, by the guest's clock. */
const TIME_TO_LINK = `read a _ </proc/uptime; ip link set eth0 up
until [ "$(cat /sys/class/net/eth0/carrier)" = 1 ]; do usleep 20000; done; read b _ </proc/uptime; echo $a $b`;

/** A guest on one card. It is paused except while it is measured. */
export class Contender {
  private constructor(
    readonly name: string,
    readonly machine: HeadlessGuest,
    /** The host, as the guest sees it. */
    readonly host: string,
    readonly secondsToLink: number,
    readonly server?: ServerProcess,
  ) {}

  static async boot(entry: Entry, kernel: string): Promise<Contender> {
    const { netdev, host, online } = await openNetwork(entry.network ?? 'user');
    const server =
      'options' in entry
        ? await ServerProcess.start(['--netdev', netdev, ...entry.options], true, [], entry.cli)
        : undefined;
    const qemuArgs = server
      ? cardArguments(server.socket)
      : ['-netdev', `${netdev},id=net`, '-device', `${entry.name.split('/')[0]},netdev=net,romfile=`];
    const modules = [...('modules' in entry ? entry.modules : ['tlan']), 'pktgen'];
    const machine = await HeadlessGuest.start(
      { kernel, qemuArgs, modules, packages: ['iperf3'] },
      console.error,
    );
    const [before, after] = (await machine.run(TIME_TO_LINK)).split(' ').map(Number);
    await machine.run(online);
    await machine.qmp('stop');
    return new Contender(entry.name, machine, host, after - before, server);
  }

  /** With the inspector on, a reader takes its updates meanwhile, as an open page does. */
  async during<Result>(work: () => Promise<Result>): Promise<Result> {
    const page = /Inspector: (\S+)/.exec(this.server?.stderr ?? '')?.[1];
    const reader = page === undefined ? undefined : await readAsTab(page);
    await this.machine.qmp('cont');
    const result = await work().catch(async (cause: unknown) => {
      const log = await this.machine.run('dmesg | tail');
      throw new Error(`The guest on ${this.name} failed. Its kernel's log ends:\n${log}`, { cause });
    });
    await this.machine.qmp('stop');
    reader?.close();
    return result;
  }

  async stop(): Promise<void> {
    await this.machine.kill();
    await this.server?.stop();
  }
}
