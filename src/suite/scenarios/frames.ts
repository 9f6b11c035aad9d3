import { FrameFlag, MIN_FRAME } from '../../device/chip/frame.ts';
import { decodePacket } from '../../observe/capture/packet.ts';
import { Limit, mixedSizes, range, type Bench } from '../api/bench.ts';
import { Skip, check } from '../api/failure.ts';
import type { Ping } from '../api/far-end.ts';
import { MAX_SIZE, MIN_ECHO, SNAP_SIZE, hasTcpChecksum, macBytes, macText, parse } from '../api/packets.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

const FLOOD = 1500;
/** A slow kernel, such as one with KASAN, takes only a few frames of a flood. So it gets more floods, up to this many. */
const MOST_FLOODS = 10;
/** More than the smallest ring holds, and fewer than any system allows in a second. */
const LEAST_REPLIES = 10;
const ICMP_CHECKSUM = 36;

function checkPadding(frame: Buffer): void {
  const padding = frame.subarray(parse(frame)?.length);
  check(frame.length >= MIN_FRAME, 'short frames padded to 60 bytes', `one had ${frame.length}`);
  check(!padding.some(Boolean), 'padding of zeros', `it held ${padding.toString('hex')}, which leaks memory`);
}

async function expectIgnored(bench: Bench, pings: Ping[], expected: string): Promise<void> {
  await bench.revive();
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

/** Stops the transmitter, and gives the guest this many pings to answer meanwhile. */
export async function backlog(bench: Bench, count: number, atOnce = 1): Promise<Ping[]> {
  bench.fault('tx-hang');
  const { gauges } = bench;
  const pings = [];
  for (const size of range(100, 99 + count)) {
    pings.push(bench.far.ping(size));
    if (pings.length % atOnce !== 0 && pings.length < count) continue;
    const isTaken = (): boolean => gauges.rxUnacked === 0 && bench.clock.idle;
    await bench.expect(
      'frames to be received while the transmitter is busy',
      isTaken,
      Limit.NOTICE,
      undefined,
      ['received', 'send'],
    );
  }
  return pings;
}

export const FRAMES: SuiteScenario[] = [
  { id: 'ping', does: 'Ping the guest, enough to go round its rings', wire: (bench) => bench.flows() },
  {
    id: 'frame-sizes',
    does: 'Ping with every frame size from 42 to 1514 bytes',
    async wire(bench) {
      const { maxEcho, snap } = bench.far.guest;
      await bench.echo(range(MIN_ECHO, maxEcho));
      if (maxEcho < MAX_SIZE - SNAP_SIZE * Number(snap))
        throw new Skip(
          `every size up to ${maxEcho} bytes passed, but the guest's stack answers no longer ping`,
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
        for (const frame of [ping.reply, bench.far.arpReply]) checkPadding(frame ?? Buffer.of());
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
        const pings = await backlog(bench, count);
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
        const pings = await backlog(bench, count);
        bench.fault('clear');
        await bench.drain(pings);
      }
    },
  },
  ...[MIN_FRAME, MAX_SIZE].map((size): SuiteScenario => ({
    id: size === MAX_SIZE ? 'flood-long' : 'flood-short',
    does: `Flood both ways with ${FLOOD} pings of ${size} bytes, at line rate`,
    about: ['received', 'sent', 'send'],
    async wire(bench) {
      const pings: Ping[] = [];
      const delivered = (): number => pings.filter((ping) => ping.delivered).length;
      do {
        pings.push(...range(1, FLOOD).map(() => bench.far.ping(size, { queued: true })));
        await bench.clock.until(() => bench.queued === 0, Limit.LINK);
        await bench.revive();
      } while (bench.lossless && delivered() < FLOOD / 2 && pings.length < MOST_FLOODS * FLOOD);
      // A system may drop replies that it has no room for, or limit their rate, but its driver may not stop.
      const answered = pings.filter(({ reply }) => reply).length;
      const came = `${delivered()} of ${pings.length} reached memory, and ${answered} were answered`;
      const enough = bench.lossless
        ? delivered() >= FLOOD / 2 && answered >= 0.9 * delivered()
        : answered >= LEAST_REPLIES;
      check(enough, 'replies during a flood', came);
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
      check(
        groups.some(({ drop }) => drop),
        'the card to filter groups',
        'it copied one for each of its 64 hash bits',
      );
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
