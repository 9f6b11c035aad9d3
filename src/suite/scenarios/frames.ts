import { FrameFlag, MIN_FRAME } from '../../device/chip/frame.ts';
import { decodePacket } from '../../observe/capture/packet.ts';
import { Limit, mixedSizes, range, type Bench } from '../api/bench.ts';
import { check } from '../api/failure.ts';
import type { Ping } from '../api/far-end.ts';
import { MAX_SIZE, MIN_ECHO, hasTcpChecksum, macBytes, macText, parse } from '../api/packets.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { checkGroupsFiltered } from './filters.ts';

const FLOOD = 1500;
const ICMP_CHECKSUM = 36;

/** A stack may answer in the request's own buffer, whose padding `own` is then no doing of the driver's. */
function checkPadding(frame: Buffer = Buffer.of(), own: number): void {
  const padding = frame.subarray(parse(frame)?.length);
  check(frame.length >= MIN_FRAME, 'short frames padded to 60 bytes', `one had ${frame.length}`);
  const isHarmless = (byte: number): boolean => byte === 0 || byte === own;
  check(
    padding.every(isHarmless),
    'padding of zeros',
    `it held ${padding.toString('hex')}, which leaks memory`,
  );
}

async function expectIgnored(bench: Bench, pings: Ping[], expected: string): Promise<void> {
  await bench.waitForTraffic();
  const answered = pings.find(({ reply }) => reply);
  check(!answered, expected, `one of ${answered?.size} bytes was answered`);
}

/** Sends each frame once the driver has dealt with the last. */
async function inTurn<Item>(bench: Bench, items: Item[], send: (item: Item) => Ping): Promise<Ping[]> {
  const pings = [];
  for (const item of items) {
    pings.push(send(item));
    await bench.settle();
  }
  return pings;
}

export async function bursts(bench: Bench, counts: number[]): Promise<void> {
  for (const count of counts) await bench.drain(bench.burst(mixedSizes(count)));
}

export const FRAMES: SuiteScenario[] = [
  { id: 'ping', does: 'Ping the guest, enough to go round its rings', wire: (bench) => bench.flows() },
  {
    id: 'frame-sizes',
    does: 'Ping with every frame size from 42 to 1514 bytes',
    async wire(bench) {
      const { cutTo } = bench.far.guest;
      await bench.echo(range(MIN_ECHO, bench.far.longestEcho));
      check(
        cutTo === undefined,
        'a reply to the longest ping',
        `none came to one of over ${cutTo} bytes, though it reached memory; if that is a limit of the stack's, declare it as longestFrame in a --system file`,
      );
    },
  },
  {
    id: 'padding',
    does: 'Ask for an ARP reply and for each short ping, after long ones',
    about: ['send'],
    async wire(bench) {
      for (const size of range(MIN_ECHO, 64)) {
        await bench.echo([MAX_SIZE, 200]);
        const ping = bench.far.ping(size);
        bench.far.ask();
        await bench.expect('replies to short frames', () => ping.reply && bench.far.arpReply, Limit.REPLY);
        checkPadding(ping.reply, ping.padding);
        checkPadding(bench.far.arpReply, bench.far.arpPadding);
      }
    },
  },
  {
    id: 'rx-bursts',
    does: 'Send bursts of 1 to 40 frames, each before the driver can run',
    wire: (bench) => bursts(bench, range(1, 40)),
  },
  {
    id: 'rx-ring-full',
    does: 'Send bursts that use up every Rx list and overrun the FIFO',
    wire: (bench) => bursts(bench, [300, 65, 129, 257, 300]),
  },
  {
    id: 'tx-appends',
    does: 'Hold the transmitter up while 1 to 24 replies are queued',
    async wire(bench) {
      for (const count of range(1, 24)) {
        const pings = await bench.backlog(count);
        bench.fault('clear');
        await bench.drain(pings);
      }
    },
  },
  {
    id: 'tx-ring-full',
    does: 'Hold the transmitter up while more replies are queued than its ring holds',
    async wire(bench) {
      for (const count of [100, 65]) {
        const pings = await bench.backlog(count);
        bench.fault('clear');
        await bench.drain(pings);
      }
    },
  },
  ...[MIN_FRAME, MAX_SIZE].map((size): SuiteScenario => ({
    id: size === MAX_SIZE ? 'flood-long' : 'flood-short',
    does: `Flood both ways with ${FLOOD} pings of ${size} bytes, as fast as the wire and the system allow`,
    about: ['received', 'sent', 'send'],
    async wire(bench, system) {
      const interval = await system.floodInterval(size);
      const pings = bench.far.flood(FLOOD, size, interval);
      await bench.clock.until(
        () => pings.length === FLOOD && bench.queued === 0,
        Limit.LINK + FLOOD * interval,
      );
      await bench.waitForTraffic();
      const delivered = pings.filter((ping) => ping.delivered).length;
      const answered = pings.filter(({ reply }) => reply).length;
      const came = `${delivered} of ${FLOOD} reached memory, and ${answered} were answered`;
      // A system may drop a few replies that it has no room for.
      check(delivered >= FLOOD / 2 && answered >= 0.9 * delivered, 'replies during a flood', came);
    },
  })),
  {
    id: 'broadcast',
    does: 'Ask for the guest by broadcast',
    about: ['filter', 'start'],
    async wire(bench) {
      bench.far.ask();
      await bench.expect('an ARP reply', () => bench.far.arpReply, Limit.REPLY);
    },
  },
  {
    id: 'other-addresses',
    does: "Ping each address that is one bit from the guest's, and groups that it has not joined",
    about: ['filter', 'start'],
    async wire(bench) {
      const own = macBytes(bench.far.guest.mac);
      const flipped = (bit: number): string =>
        macText(Buffer.from(own.map((byte, i) => (i === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte))));
      const strangers = await inTurn(bench, range(1, 47), (bit) =>
        bench.far.ping(100, { to: { mac: flipped(bit) } }),
      );
      check(
        strangers.every(({ drop }) => drop === 'address-filter'),
        "the card to filter others' frames",
        'it copied them',
      );
      const group = (i: number): string => macText(Buffer.of(0x03, 0, 0, 0, 0, i));
      const groups = await inTurn(bench, range(0, 63), (i) => bench.far.ping(100, { to: { mac: group(i) } }));
      checkGroupsFiltered(groups, bench.far.guest.limits.groups);
    },
  },
  {
    id: 'damaged-frames',
    does: 'Send pings with a wrong CRC, and with a code error',
    about: ['reset', 'start', 'received'],
    async wire(bench) {
      const flagsOf = (size: number): number => (size % 2 ? FrameFlag.BAD_CRC : FrameFlag.CODE_ERROR);
      const pings = await inTurn(bench, mixedSizes(80), (size) =>
        bench.far.ping(size, { flags: flagsOf(size) }),
      );
      await expectIgnored(bench, pings, 'no reply to a damaged frame');
    },
  },
  {
    id: 'bad-checksum',
    does: 'Send a ping whose CRC is right and whose ICMP checksum is wrong',
    about: ['received'],
    // Only of Linux is it known that the system checks what its driver does not vouch for.
    async shell(bench) {
      const spoil = (frame: Buffer): Buffer =>
        frame.fill(frame[ICMP_CHECKSUM] ^ 1, ICMP_CHECKSUM, ICMP_CHECKSUM + 1);
      await expectIgnored(bench, [bench.far.ping(100, { shape: spoil })], 'no reply to a wrong checksum');
    },
  },
  {
    id: 'tx-checksum',
    does: 'Open a TCP connection, whose checksum the system leaves to a driver that offers it',
    about: ['send'],
    async shell(bench, linux) {
      const sent = await bench.sentDuring(() => linux.attempt(`nc -w 1 ${bench.far.self.ip} 9`));
      const frame = sent.find((candidate) => decodePacket(candidate).protocol === 'TCP');
      check(
        frame && hasTcpChecksum(frame),
        'a segment with a right checksum',
        frame ? 'it was wrong' : 'none came',
      );
    },
  },
  {
    id: 'short-frames',
    does: 'Send runts of 1 to 59 bytes',
    about: ['reset', 'start', 'received'],
    async wire(bench) {
      const runt = (length: number): Ping =>
        bench.far.ping(MIN_ECHO, { shape: (frame) => frame.subarray(0, length) });
      await expectIgnored(bench, await inTurn(bench, range(1, MIN_FRAME - 1), runt), 'no reply to a runt');
    },
  },
  {
    id: 'long-frames',
    does: 'Send frames of 1515 to 1700 bytes, and some of up to 16 kB',
    about: ['start', 'received', 'reset'],
    async wire(bench) {
      const checks = bench.card.counters.adapterChecks;
      const giant = (length: number): Ping =>
        bench.far.ping(MAX_SIZE, { shape: (frame) => Buffer.concat([frame], length) });
      await inTurn(bench, [...range(MAX_SIZE + 1, 1700), 2047, 2049, 4000, 9000, 16384], giant);
      check(
        bench.card.counters.adapterChecks === checks,
        'the card to drop what no buffer holds',
        'it ran into an adapter check',
      );
    },
  },
];
