import { mixedSizes, range, type Bench } from '../api/bench.ts';
import { Failure, Skip, check, checkEqual, type Topic } from '../api/failure.ts';
import type { Ping } from '../api/far-end.ts';
import { INTERFACE, type Linux } from '../systems/linux.ts';
import { MAX_SIZE, macBytes, macText } from '../api/packets.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

const STRANGER = '02:11:22:33:44:55';
/** More than a system joins unasked, for IPv4, IPv6 and the services that announce themselves. */
const MAX_OWN_GROUPS = 8;
const VLAN = 7;
const TWO_TAGS = MAX_SIZE + 8;

const fold = (bits: number): number => (bits ^ (bits >> 6) ^ (bits >> 12) ^ (bits >> 18)) & 0x3f;
const hashOf = (group: Buffer, order: 'BE' | 'LE'): number =>
  fold(group[`readUInt${order}`](0, 3) ^ group[`readUInt${order}`](3, 3));

/** A group for each of these hash bits, which has that bit in both byte orders or in the chip's alone. */
function groupsFor(bits: number[], inBothOrders: boolean): string[] {
  return bits.map((bit) => {
    const group = Buffer.of(0x01, 0x00, 0x5e, 0, 0, 0);
    // From a start that fills every byte, so that a driver must hash them all.
    for (let low = 0x123456 + bit * 0x010101; ; low++) {
      group.writeUIntBE(low, 3, 3);
      if (hashOf(group, 'BE') === bit && (hashOf(group, 'LE') === bit) === inBothOrders)
        return macText(group);
    }
  });
}

const ABOUT: Topic[] = ['filter', 'start'];

/** The addresses whose frames do not meet this fate. A card that has stopped drops them all, but has filtered none. */
async function except(
  bench: Bench,
  addresses: string[],
  fate: 'address-filter' | undefined,
): Promise<string[]> {
  const others = [];
  for (const mac of addresses) {
    if (bench.far.ping(100, { to: { mac } }).drop !== fate) others.push(mac);
    await bench.settle();
  }
  return others;
}

export async function expectCopied(bench: Bench, addresses: string[], expected: string): Promise<void> {
  const missed = await except(bench, addresses, undefined);
  if (missed.length > 0)
    throw new Failure(
      expected,
      `the card dropped ${missed.length} of ${addresses.length}, such as ${missed[0]}`,
      ABOUT,
    );
}

export async function expectDropped(bench: Bench, addresses: string[], expected: string): Promise<void> {
  const taken = await except(bench, addresses, 'address-filter');
  if (taken.length > 0)
    throw new Failure(
      expected,
      `the card's filter did not stop ${taken.length} of ${addresses.length}, such as ${taken[0]}`,
      ABOUT,
    );
}

/** `pings` went to a group for each hash bit. Each group that a system joins by itself opens one of those bits. */
export function checkGroupsFiltered(pings: readonly Pick<Ping, 'drop'>[], joined = MAX_OWN_GROUPS): void {
  const { length } = pings.filter(({ drop }) => drop !== 'address-filter');
  check(
    length <= joined,
    'the card to filter groups',
    `it let in ${length} of ${pings.length} that were not joined`,
  );
}

export function groups(linux: Linux, change: 'add' | 'del', addresses: string[]): Promise<string> {
  return linux.run(`for group in ${addresses.join(' ')}; do ipmaddr ${change} $group dev eth0 || exit; done`);
}

/** The guest is always in the group of all hosts, whose hash bit these leave alone. */
const ALL_HOSTS_BIT = hashOf(Buffer.of(0x01, 0x00, 0x5e, 0, 0, 1), 'LE');
export const someGroups = (count: number): string[] =>
  groupsFor(
    range(0, 63)
      .map((i) => (i * 37) % 64)
      .filter((bit) => bit !== ALL_HOSTS_BIT)
      .slice(0, count),
    true,
  );

export const FILTERS: SuiteScenario[] = [
  {
    id: 'promiscuous',
    does: 'Turn promiscuous mode on and off',
    async shell(bench, linux) {
      await linux.run('ip link set eth0 promisc on');
      await expectCopied(bench, [STRANGER, ...someGroups(3)], 'every frame in promiscuous mode');
      await bench.echo(mixedSizes(5));
      await linux.run('ip link set eth0 promisc off');
      await expectDropped(bench, [STRANGER, ...someGroups(3)], "no others' frames after promiscuous mode");
    },
  },
  {
    id: 'all-multicast',
    does: 'Turn all-multicast mode on and off',
    async shell(bench, linux) {
      await linux.run('ifconfig eth0 allmulti');
      await expectCopied(bench, groupsFor(range(0, 63), true), 'every group in all-multicast mode');
      await expectDropped(bench, [STRANGER], "no others' unicast in all-multicast mode");
      await bench.echo(mixedSizes(5));
      await linux.run('ifconfig eth0 -allmulti');
      await expectDropped(bench, someGroups(20), 'no groups after all-multicast mode');
    },
  },
  {
    id: 'mixed-modes',
    does: 'Leave promiscuous mode for all-multicast mode, and that for groups that were joined meanwhile',
    async shell(bench, linux) {
      const [joined, others] = [someGroups(6), someGroups(12).slice(6)];
      await linux.run('ifconfig eth0 promisc && ifconfig eth0 allmulti');
      await groups(linux, 'add', joined);
      await expectCopied(bench, [STRANGER], 'every frame in promiscuous mode');
      await linux.run('ifconfig eth0 -promisc');
      await expectDropped(bench, [STRANGER], "no others' unicast in all-multicast mode");
      await expectCopied(bench, others, 'every group in all-multicast mode');
      await linux.run('ifconfig eth0 -allmulti');
      await expectCopied(bench, joined, 'every group that was joined');
      await expectDropped(bench, others, 'no group that was not joined');
      await groups(linux, 'del', joined);
    },
  },
  {
    id: 'multicast',
    does: 'Join and leave groups one by one, and then one for every hash bit',
    async shell(bench, linux) {
      const all = someGroups(63);
      for (const step of [...all.slice(0, 8).map((group) => [group]), all.slice(8)]) {
        await groups(linux, 'add', step);
        const joined = all.indexOf(step[step.length - 1]) + 1;
        await expectCopied(bench, all.slice(0, joined), 'every group that was joined');
        await expectDropped(bench, all.slice(joined, joined + 8), 'no group that was not joined');
        await bench.echo([100]);
      }
      // The first had the address registers, and so have not tried their hash bits.
      await groups(linux, 'del', all.slice(0, 3));
      await groups(linux, 'add', all.slice(0, 3));
      await expectCopied(bench, all, 'every group that was joined');
      for (const step of [all.slice(2), [all[1]], [all[0]]]) {
        await groups(linux, 'del', step);
        await expectDropped(bench, step, 'no group that was left');
      }
    },
  },
  {
    id: 'multicast-hash',
    does: 'Join groups whose hash bit depends on the byte order',
    async shell(bench, linux) {
      const all = groupsFor(range(1, 8), false);
      await groups(linux, 'add', all);
      await expectCopied(bench, all, 'every group that was joined');
      await groups(linux, 'del', all);
    },
  },
  {
    id: 'new-address',
    does: 'Give the interface a new address, and groups, while it is down',
    async shell(bench, linux) {
      const old = bench.far.guest.mac;
      const address = macText(Buffer.from(macBytes(old).map((byte) => byte ^ 0x54)));
      await groups(linux, 'add', someGroups(6));
      bench.far.guest.mac = address;
      await linux.restart(`ip link set eth0 address ${address}`);
      await expectDropped(bench, [old], 'no frames for the old address');
      await expectCopied(bench, someGroups(6), 'groups to outlast a restart');
      await groups(linux, 'del', someGroups(6));
    },
  },
  {
    id: 'live-address',
    does: 'Ask for a new address while the interface is up',
    async shell(bench, linux) {
      const address = bench.far.guest.mac.replace(/..$/, (last) => (last === '77' ? '78' : '77'));
      const old = bench.far.guest.mac;
      const accepted = (await linux.attempt(`ip link set eth0 address ${address}`)).status === 0;
      const [inUse, other] = accepted ? [address, old] : [old, address];
      const expected = 'a new address to be refused or to take effect';
      checkEqual(await linux.run(`cat ${INTERFACE}/address`), inUse, expected);
      await expectCopied(bench, [inUse], expected);
      await expectDropped(bench, [other], expected);
      bench.far.guest.mac = inUse;
    },
  },
  {
    id: 'promiscuous-restart',
    does: 'Turn promiscuous mode on while the interface is down',
    async shell(bench, linux) {
      await linux.restart('ip link set eth0 promisc on');
      await expectCopied(bench, [STRANGER], 'every frame in promiscuous mode');
      await linux.run('ip link set eth0 promisc off');
    },
  },
  {
    id: 'vlan',
    does: 'Ping on a VLAN, with frames of up to 1518 bytes',
    async shell(bench, linux) {
      await linux.loadOther('8021q');
      if ((await linux.attempt(`ip link add link eth0 name v type vlan id ${VLAN}`)).status !== 0)
        throw new Skip('this kernel has no VLANs');
      const [from, to] = [{ ip: '10.0.7.14' }, { ip: '10.0.7.15' }];
      await linux.run(
        `ip addr add ${to.ip}/24 dev v && ip link set v up && arp -s ${from.ip} ${bench.far.self.mac}`,
      );
      const sizes = [...range(42, 64), ...range(MAX_SIZE - 8, MAX_SIZE)];
      await bench.echo(sizes, 'a reply to every tagged ping', { from, to, vlan: VLAN });
      await linux.run('ip link del v');
    },
  },
  {
    id: 'two-tags',
    does: `Send a frame of ${TWO_TAGS} bytes, as two VLAN tags make it. A driver need not take it`,
    about: ['start'],
    async wire(bench) {
      const stacked = bench.far.ping(MAX_SIZE, { shape: (frame) => Buffer.concat([frame], TWO_TAGS) });
      if (stacked.drop) throw new Skip('the driver has the card drop such frames');
      await bench.settle();
    },
  },
  {
    id: 'mtu',
    does: 'Ask for a smaller MTU and for larger ones',
    async shell(bench, linux) {
      for (const mtu of [576, 1504, 1600, 9000, 1500]) {
        const { status } = await linux.attempt(`ip link set eth0 mtu ${mtu}`);
        check(mtu > 1500 || status === 0, 'an MTU of up to 1500 to be accepted', `${mtu} was refused`);
        if (status !== 0) continue;
        await bench.waitForTraffic();
        // Every Rx buffer is replaced under this MTU, and filled under the next.
        await bench.echo(Array<number>(40).fill(mtu + 14), 'frames as long as an accepted MTU');
      }
    },
  },
];
