import { storedMac } from '../../device/board/eeprom-image.ts';
import { Limit, mixedSizes, range } from '../api/bench.ts';
import { Skip, check, checkEqual } from '../api/failure.ts';
import { INTERFACE, TRACING } from '../systems/linux.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { bursts } from './frames.ts';
import { overflowCounters, untilLinkIsKnown } from './trouble.ts';

const NO_EEPROM = 'the driver does not offer its EEPROM to ethtool';
/** SIOCGMIIREG and SIOCSMIIREG with every address bit set. These requests name any register of any PHY. */
const LAST_REGISTER = `perl -e 'socket S, 2, 2, 0; for (0x8948, 0x8949) { ioctl S, $_, $r = pack "a16 S3 x18", "eth0", 31, 31, 0xa5c3 or die $! }'`;
/** A serial port that the built-in guest has on the card's interrupt line. */
const NEIGHBOUR = '/dev/ttyS2';

/** What a driver tells the system. */
export const REPORTS: SuiteScenario[] = [
  {
    id: 'carrier',
    does: 'Pull the cable and put it back, twice, and watch the carrier and the link LED',
    about: ['poll', 'led'],
    async shell(bench, linux) {
      if (bench.card.phys.length === 0) throw new Skip('this board cannot tell its link');
      const drivesLed = bench.status().leds.link;
      for (const state of ['down', 'up', 'down', 'up'] as const) {
        bench.link(state);
        const up = state === 'up';
        await linux.expect(
          'the carrier to follow the link',
          `cat ${INTERFACE}/carrier`,
          up ? '1' : '0',
          up ? Limit.LINK / 2 : Limit.NOTICE,
        );
        await linux.run(
          `ethtool eth0 | grep 'Link detected: ${up ? 'yes' : 'no'}'`,
          'ethtool to follow the link',
        );
        await bench.expect(
          'the link LED to follow the link',
          () => bench.status().leds.link === (up && drivesLed),
          Limit.REPLY,
          () => `it is ${bench.status().leds.link ? 'lit' : 'dark'}`,
        );
      }
      if (!drivesLed)
        throw new Skip('the carrier follows the link, but the driver does not light the link LED');
    },
  },
  {
    id: 'ethtool',
    does: "Ask for the driver's name, the link, the permanent address and the EEPROM, sound and dead",
    about: ['eeprom'],
    async shell(bench, linux) {
      const { board, eeprom } = bench.card;
      const slot = await linux.run(`basename $(readlink ${INTERFACE}/device)`);
      const answers = await linux.run('ethtool -i eth0 && ethtool eth0 && ethtool -P eth0');
      const lines = [
        `driver: ${linux.driver.name}`,
        `bus-info: ${slot}`,
        'Link detected: yes',
        `Permanent address: ${storedMac(board, eeprom)}`,
      ];
      for (const line of lines)
        check(answers.includes(line), 'ethtool to describe the card', `it does not say "${line}"`);
      if (!answers.includes('supports-eeprom-access: yes')) throw new Skip(NO_EEPROM);
      const dump = await linux.run('ethtool -e eth0 raw on | xxd -p | tr -d "\\n"');
      checkEqual(dump, eeprom.toString('hex'), "ethtool to print the EEPROM's 256 bytes");
      bench.fault('dead-eeprom');
      const { status } = await linux.attempt('ethtool -e eth0');
      check(status !== 0, 'an error from an EEPROM that does not answer', 'ethtool printed its contents');
    },
  },
  {
    id: 'eeprom-range',
    does: 'Ask ethtool for 16 bytes from the middle of the EEPROM',
    about: ['eeprom'],
    async shell(bench, linux) {
      if (!(await linux.run('ethtool -i eth0')).includes('supports-eeprom-access: yes'))
        throw new Skip(NO_EEPROM);
      const dump = await linux.run('ethtool -e eth0 raw on offset 128 length 16 | xxd -p');
      checkEqual(
        dump,
        bench.card.eeprom.toString('hex', 128, 144),
        'the bytes at the offset that was asked for',
      );
    },
  },
  {
    id: 'dma-mask',
    does: 'Ask which addresses the driver says that the card can reach',
    async shell(_, linux) {
      const bits = (await linux.run(`cat ${INTERFACE}/device/*dma_mask_bits`)).split('\n').map(Number);
      check(Math.max(...bits) <= 32, 'a DMA mask of at most 32 bits', `it has ${Math.max(...bits)}`);
    },
  },
  {
    id: 'mii-ioctl',
    does: "Read and write the PHY's registers with mii-tool, and the last register of the last PHY",
    async shell(bench, linux) {
      if (bench.card.board.externalPhy !== 'dp83840a') throw new Skip('it is written for a DP83840A');
      const registers = (): Buffer =>
        bench.card.phys.find(({ address }) => address === 1)?.registers ?? Buffer.of();
      const { output: dump } = await linux.attempt('mii-tool -vv eth0');
      if (dump.includes('not supported')) throw new Skip('the driver has no MII ioctl');
      const words = dump.match(/registers for MII PHY 1: *\n((?:\s+\w{4}){6})/)?.[1];
      const wanted = range(2, 5).map((register) => registers().readUInt16LE(2 * register));
      checkEqual(
        words
          ?.trim()
          .split(/\s+/)
          .slice(2)
          .map((word) => parseInt(word, 16)),
        wanted,
        "the PHY's registers 2 to 5",
      );
      const writes = await bench.during(['mii'], () => linux.run('mii-tool -r eth0'));
      const restarts = writes.some(
        ({ write, phy, register, value }) => write && phy === 1 && register === 0 && value === 0x1200,
      );
      check(restarts, 'a write to reach the PHY', 'register 0 was not written with 1200h');
      const frames = await bench.during(['mii'], () => linux.run(LAST_REGISTER));
      checkEqual(
        frames
          .filter(({ phy, register }) => phy === 31 && register === 31)
          .map(({ write, value }) => write && value),
        [false, 0xa5c3],
        'a read and a write to reach any register of any PHY',
      );
      await untilLinkIsKnown(bench);
    },
  },
  {
    id: 'interrupt-claims',
    does: "Let another device share the card's line, and see whose interrupts the driver claims",
    async shell(bench, linux) {
      const claims = async (work: () => Promise<unknown>): Promise<number[]> => {
        await linux.run(
          `cd ${TRACING}; e=events/irq/irq_handler_exit; echo "irq == $(cat ${INTERFACE}/device/irq)" >$e/filter; : >trace; echo 1 >$e/enable`,
        );
        await work();
        const log = await linux.run(`cd ${TRACING}; echo 0 >events/enable; grep -o 'ret=.*' trace || true`);
        return ['handled', 'unhandled'].map(
          (result) => log.split('\n').filter((line) => line === `ret=${result}`).length,
        );
      };
      if ((await linux.attempt(`[ -e ${TRACING}/trace ]`)).status !== 0)
        throw new Skip('this kernel has no tracing');
      const [own] = await claims(() => bench.echo(mixedSizes(20)));
      check(own > 0, 'the handler to claim its own interrupts', 'it claimed none');
      const [overflows, disowned] = await claims(() => overflowCounters(bench));
      check(
        overflows > 0 || disowned === 0,
        "the handler to claim its counters' interrupts",
        'it claimed none',
      );
      await bench.settle();
      const [, declined] = await claims(async () => {
        for (let i = 0; i < 10; i++) {
          bench.strayInterrupt();
          await bench.settle();
        }
      });
      check(declined > 0, "the handler to decline others' interrupts", 'it claimed them all');
      await linux.run(
        `exec 3<>${NEIGHBOUR} && seq 200 >&3 && grep eth0 /proc/interrupts | grep ttyS`,
        'the line to be shared',
      );
    },
  },
  {
    id: 'quiet-unplugged',
    does: 'Bring the interface up with no cable, and read the kernel log. A driver need not wait in silence',
    boot: { down: true },
    async shell(bench, linux) {
      bench.link('down');
      await linux.up();
      await bench.wait(Limit.NOTICE);
      await linux.run('dmesg -c >/dev/null');
      await bench.wait(2 * Limit.NOTICE);
      const said = await linux.run(`dmesg | grep -ciE 'eth0|${linux.driver.name}' || true`);
      if (said !== '0') throw new Skip('the driver goes on logging while it has no link');
      bench.link('up');
    },
  },
  {
    id: 'kernel-log',
    does: 'Read the kernel log after the start, and again after plain traffic',
    about: ['received', 'sent', 'start'],
    boot: { down: true },
    async shell(bench, linux) {
      await linux.up();
      await bench.flows();
      const about = `grep -iE 'eth0|${linux.driver.name}'`;
      checkEqual(
        await linux.run(`dmesg -r | grep '^<[0-3]>' | ${about} || true`),
        '',
        'no errors in the log of a start',
      );
      await linux.run('dmesg -c >/dev/null');
      await bench.flows();
      await bursts(bench, [2, 9, 10, 31, 100]);
      await bench.nextPoll();
      checkEqual(await linux.run(`dmesg | ${about} | head -n 3`), '', 'no messages during plain traffic');
    },
  },
];
