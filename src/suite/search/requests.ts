/** The operations that make one request of a driver that is up, and leave it running. */
import { Skip, check, checkEqual } from '../api/failure.ts';
import { GUEST_IP } from '../api/far-end.ts';
import { expectCopied, expectDropped, groups, someGroups } from '../scenarios/filters.ts';
import type { Linux } from '../systems/linux.ts';
import type { Operation } from './operation.ts';

const ADVERTISEMENT = 4;
/** With the PHY's address in `$r`, and `mii(REQUEST, REGISTER, VALUE)` to return a register's value. */
const withMii = (program: string): string =>
  `perl -e 'socket S, 2, 2, 0; sub mii { substr($r, 18, 4) = pack "S2", @_[1, 2]; ioctl S, $_[0], $r or die "$!\\n"; unpack "x22 S", $r } $r = pack "a16 x24", "eth0"; mii 0x8947; ${program}'`;
const PHY_ID = withMii('printf "%04x", mii 0x8948, $_ for 2, 3');
const READ_ADVERTISEMENT = withMii(`print mii 0x8948, ${ADVERTISEMENT}`);

/** Every other request of ethtool's that reaches a driver. One that the module does not serve runs none of its code. */
// prettier-ignore
const ETHTOOL = {
  read: ['', '-i', '-P', '-d', '-S', '-a', '-c', '-g', '-k', '-l', '-T', '--show-eee', '--show-priv-flags'].map((option) => `${option} eth0`),
  write: [
    '-s eth0 msglvl 7', '-s eth0 wol d', '-A eth0 rx on', '-A eth0 rx off', '-C eth0 rx-usecs 10', '-C eth0 rx-usecs 0',
    '-G eth0 rx 16', '-G eth0 rx 32', '-K eth0 rx on', '-K eth0 rx off', '-E eth0 offset 255 length 1 value 255',
    '-t eth0 online', '-p eth0 1', '-s eth0 autoneg on', '-r eth0',
  ],
};

/** Each command must succeed or be refused, just as it is when nothing disturbs it. */
function commands(name: string, during: string, list: string[]): Operation {
  const script = list.map((command) => `${command} >/dev/null 2>&1; echo "${command}: $?"`).join('; ');
  return {
    name,
    during,
    async run(_, linux, instrument) {
      const usual = await linux.undisturbed(() => linux.run(script));
      await instrument(async () => {
        const other = (await linux.run(script))
          .split('\n')
          .filter((line) => !usual.split('\n').includes(line));
        check(other.length === 0, 'each request to end with its usual status', other.join('; '));
      });
    },
  };
}

async function askPhy(linux: Linux, command: string): Promise<string> {
  const { status, output } = await linux.attempt(command);
  if (status !== 0) throw new Skip('the driver has no MII ioctl');
  return output;
}

/** A driver may refuse it. */
function newAddress(name: string, during: string, down: boolean): Operation {
  return {
    name,
    during,
    boot: { down },
    async run({ far }, linux, instrument) {
      const address = far.guest.mac.replace(/..$/, (last) => (last === '77' ? '78' : '77'));
      await instrument(async () => {
        if ((await linux.attempt(`ip link set eth0 address ${address}`)).status === 0)
          far.guest.mac = address;
      });
      if (down) await linux.up();
    },
  };
}

export const REQUESTS: Operation[] = [
  {
    name: 'filters',
    during: 'the filters change',
    repeats: true,
    async run(bench, linux, instrument) {
      const joined = someGroups(6);
      await groups(linux, 'add', joined);
      await instrument(async () => {
        await linux.run('ip link set eth0 promisc on; ip link set eth0 promisc off');
        await expectCopied(bench, [bench.far.guest.mac, ...joined], 'every group that was joined');
        await expectDropped(bench, someGroups(8).slice(6), 'no group that was not joined');
      });
    },
  },
  {
    name: 'all-multicast',
    during: 'all-multicast mode begins',
    repeats: true,
    run: (bench, linux, instrument) =>
      instrument(async () => {
        await linux.run('ifconfig eth0 allmulti');
        await expectCopied(
          bench,
          [bench.far.guest.mac, ...someGroups(8)],
          'every group in all-multicast mode',
        );
        await linux.undisturbed(() => linux.run('ifconfig eth0 -allmulti'));
      }),
  },
  {
    name: 'ioctl',
    during: 'the PHY is read through ioctl',
    async run(_, linux, instrument) {
      const usual = await askPhy(linux, PHY_ID);
      await instrument(async () => checkEqual(await linux.run(PHY_ID), usual, "the PHY's identifier"));
    },
  },
  {
    name: 'ioctl-write',
    during: 'the PHY is written through ioctl',
    async run(bench, linux, instrument) {
      const usual = Number(await askPhy(linux, READ_ADVERTISEMENT));
      await instrument(async () => {
        const frames = await bench.during(['mii'], () =>
          linux.run(withMii(`mii 0x8949, ${ADVERTISEMENT}, ${usual}`)),
        );
        checkEqual(
          frames.filter(({ write }) => write).map(({ register, value }) => [register, value]),
          [[ADVERTISEMENT, usual]],
          'the write to reach the PHY',
        );
      });
    },
  },
  {
    name: 'ethtool',
    during: 'ethtool reads the EEPROM',
    async run(bench, linux, instrument) {
      if (!(await linux.run('ethtool -i eth0')).includes('supports-eeprom-access: yes'))
        throw new Skip('the driver does not offer its EEPROM to ethtool');
      await instrument(async () => {
        const dump = await linux.run('ethtool -e eth0 raw on length 8 | xxd -p');
        checkEqual(dump, bench.card.eeprom.toString('hex', 0, 8), "the EEPROM's first bytes");
      });
    },
  },
  commands(
    'ethtool-read',
    'ethtool asks for all else',
    ETHTOOL.read.map((words) => `ethtool ${words}`),
  ),
  commands(
    'ethtool-write',
    'ethtool changes each setting',
    ETHTOOL.write.map((words) => `ethtool ${words}`),
  ),
  commands('mtu', 'the MTU changes', ['ip link set eth0 mtu 576', 'ip link set eth0 mtu 1500']),
  newAddress('address', 'the interface gets a new address', false),
  newAddress('address-down', 'the interface gets a new address while it is down', true),
  {
    name: 'netpoll',
    during: 'the kernel logs to a network console through a full ring',
    async run(bench, linux, instrument) {
      const { ip, mac } = bench.far.self;
      const modules = await linux.driver.otherModules('netconsole').catch((error: Error) => {
        throw new Skip(error.message);
      });
      if (modules.length === 0) throw new Skip('this kernel has no module netconsole');
      await linux.loadOther('netconsole', `netconsole=@${GUEST_IP}/eth0,@${ip}/${mac}`);
      await instrument(async () => {
        const pings = await linux.undisturbed(() => bench.backlog(100, 16));
        await linux.run("echo '<4>a line for the network' >/dev/kmsg");
        bench.fault('clear');
        await linux.undisturbed(() => bench.drain(pings));
      });
    },
  },
];
