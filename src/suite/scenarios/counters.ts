import { DIO } from '../../device/chip/registers.ts';
import { overflowJump } from '../../device/chip/statistics.ts';
import type { Register } from '../../device/pci/registers.ts';
import { Limit, mixedSizes, range, type Bench } from '../api/bench.ts';
import { check, checkEqual } from '../api/failure.ts';
import type { Linux } from '../systems/linux.ts';
import { HEADER_SIZE } from '../api/packets.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { adapterCheck, overflowCounters } from './trouble.ts';

/** Which of the chip's counters make up each of the interface's. */
const SUMS: Record<string, Register[]> = {
  rx_packets: [DIO.RxGood],
  tx_packets: [DIO.TxGood],
  rx_errors: [DIO.RxOverruns, DIO.CrcErrors, DIO.CodeErrors],
  rx_over_errors: [DIO.RxOverruns],
  rx_crc_errors: [DIO.CrcErrors],
  rx_frame_errors: [DIO.CodeErrors],
  tx_errors: [DIO.TxUnderruns, DIO.CarrierLoss],
  tx_aborted_errors: [DIO.TxUnderruns],
  tx_carrier_errors: [DIO.CarrierLoss],
  collisions: [DIO.MultiCollisions, DIO.SingleCollisions, DIO.ExcessiveCollisions, DIO.LateCollisions],
};
/** The bytes that the driver has handed to IP, which counts them before it trims a packet. */
const IP_OCTETS = "awk '/^IpExt: [0-9]/ { print $8 }' /proc/net/netstat";

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

function checkCounts(counted: Record<string, number>, wanted: Record<string, number>): void {
  const wrong = Object.keys(wanted).filter((name) => counted[name] !== wanted[name]);
  const came = wrong.map((name) => `${name} rose by ${counted[name]} and not ${wanted[name]}`).join(', ');
  check(wrong.length === 0, "the interface's counters to agree with the card's", came);
}

/** The interface must count every frame that the card moves during the work. */
export async function checkPacketCounts(
  bench: Bench,
  linux: Linux,
  work: () => Promise<unknown>,
): Promise<void> {
  const before = bench.card.counters;
  const counted = await linux.counted(['rx_packets', 'tx_packets'], () => work().then(() => bench.settle()));
  const { rxFrames, txFrames } = bench.card.counters;
  checkCounts(counted, { rx_packets: rxFrames - before.rxFrames, tx_packets: txFrames - before.txFrames });
}

export const COUNTING: SuiteScenario[] = [
  {
    id: 'counters',
    does: 'Count good frames and their bytes, singly and in a batch, and a few errors',
    about: ['counters', 'received', 'sent'],
    async shell(bench, linux) {
      const [singly, batch] = [range(200, 489), range(490, 499)];
      const sizes = [...singly, ...batch];
      const octets = Number(await linux.run(IP_OCTETS));
      const good = {
        rx_packets: sizes.length,
        tx_packets: sizes.length,
        rx_bytes: sum(sizes),
        tx_bytes: sum(sizes),
      };
      const bad = { rx_crc_errors: 2, rx_frame_errors: 3, rx_over_errors: 4, rx_errors: 9, collisions: 5 };
      const wanted = { ...good, ...bad, tx_errors: 0, rx_dropped: 0 };
      const counted = await linux.counted(Object.keys(wanted), async () => {
        for (const [i, fault] of (['crc', 'code-error', 'overrun'] as const).entries()) {
          bench.fault(fault, i + 2);
          bench.burst(mixedSizes(i + 2));
        }
        bench.fault('collision', bad.collisions);
        await bench.echo(singly);
        bench.fault('tx-hang');
        const pings = bench.burst(batch);
        await bench.expect(
          'a batch to be received',
          () => bench.gauges.rxUnacked === 0 && bench.clock.idle,
          Limit.NOTICE,
        );
        bench.fault('clear');
        await bench.expect('a reply to every ping', () => pings.every(({ reply }) => reply), Limit.REPLY);
        await bench.settle();
      });
      checkCounts(counted, wanted);
      checkEqual(
        Number(await linux.run(IP_OCTETS)) - octets,
        sum(sizes) - sizes.length * HEADER_SIZE,
        'the system to get the bytes that came, and no more',
      );
    },
  },
  {
    id: 'counter-totals',
    does: "Fill each of the chip's counters past half, and read the interface's",
    about: ['counters'],
    async shell(bench, linux) {
      const wanted = Object.entries(SUMS).map(
        ([name, parts]) => [name, sum(parts.map(overflowJump))] as const,
      );
      checkCounts(
        await linux.counted(Object.keys(SUMS), () => overflowCounters(bench)),
        Object.fromEntries(wanted),
      );
    },
  },
  {
    id: 'counters-across-resets',
    does: 'Count frames across a close and an open, and across an adapter check',
    about: ['counters', 'status', 'reset'],
    async shell(bench, linux) {
      await checkPacketCounts(bench, linux, async () => {
        await bench.flows();
        await linux.restart();
        await bench.flows();
        await adapterCheck(bench, 4);
        await bench.expectRestart();
        await bench.flows();
      });
    },
  },
];
