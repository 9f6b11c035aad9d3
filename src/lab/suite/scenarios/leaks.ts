import { mixedSizes, range } from '../bench.ts';
import { Skip, check } from '../failure.ts';
import { TRACING, type Linux } from '../linux.ts';
import type { Scenario } from '../scenario.ts';
import { backlog, bursts } from './frames.ts';
import { hangUntilWatchdog } from './trouble.ts';

/** More than the kernel has in hand by itself. */
const LEAK = 3;
const DIRECTIONS = ['BIDIRECTIONAL', 'TO_DEVICE', 'FROM_DEVICE', 'NONE'];
/** The slab's own count will not do, since the kernel keeps a varying number of spares. */
const PROBES = [
  'r:got __netdev_alloc_skb skbaddr=$retval',
  'p:map dma_map_page_attrs size=$arg4:u32 direction=$arg5:u32',
  'p:unmap dma_unmap_page_attrs size=$arg3:u32 direction=$arg4:u32',
];
const FOLLOW = `cd ${TRACING} && echo 0 >options/hash-ptr && echo 0 >options/context-info &&
  printf '${PROBES.join('\\n')}\\n' >kprobe_events &&
  echo got kprobes:map kprobes:unmap net_dev_start_xmit consume_skb kfree_skb >set_event`;
/** Prints how many buffers are held, and then each kind of mapping whose maps and unmaps differ. */
const COUNT = String.raw`awk '/ direction=/ { mapped[$(NF - 1) " " $NF] += /^unmap/ ? -1 : 1 }
  sub(/.*skbaddr=(0x)?/, $1 " ") { if (/_skb/) delete held[$2]; else held[$2] }
  END { print length(held); for (kind in mapped) if (mapped[kind]) print kind, mapped[kind] }' ${TRACING}/trace`;

async function holdings(linux: Linux): Promise<[what: string, count: number][]> {
  const [buffers, ...kinds] = (await linux.run(COUNT)).split('\n');
  let mappings = 0;
  for (const kind of kinds) {
    const [size, direction, count] = kind.match(/-?\d+/g)?.map(Number) ?? [];
    check(
      count > 0,
      'each unmap to have the size and direction of a map',
      `${-count} of ${size} bytes with DMA_${DIRECTIONS[direction]} had none`,
    );
    mappings += count;
  }
  return [
    ['socket buffers', Number(buffers)],
    ['DMA mappings', mappings],
  ];
}

async function expectNoLeak(linux: Linux, when: string, work: () => Promise<unknown>): Promise<void> {
  const before = await holdings(linux);
  await work();
  for (const [i, [what, count]] of (await holdings(linux)).entries()) {
    const more = count - before[i][1];
    check(more < LEAK, `no leak of ${what} ${when}`, `${more} more are held than before`);
  }
}

export const LEAKS: Scenario = {
  id: 'leaks',
  does: "Bounce all DMA, poison freed pages, and count buffers and mappings across traffic, a watchdog's reset and an unload",
  boot: { append: 'swiotlb=8192,force page_poison=1', down: true },
  slow: true,
  last: true,
  async shell(bench, linux) {
    if ((await linux.attempt(FOLLOW)).status !== 0)
      throw new Skip('this kernel cannot trace its socket buffers and DMA mappings');
    await expectNoLeak(linux, 'at a close', async () => {
      await linux.up();
      await bench.flows();
      await expectNoLeak(linux, 'in traffic', async () => {
        await bench.echo([...range(42, 70), ...mixedSizes(40)]);
        await bursts(bench, [100]);
      });
      // Some frames wait in the ring, and the rest reach the driver while its link is not yet back.
      await expectNoLeak(linux, 'at a reset', () => hangUntilWatchdog(bench));
      await backlog(bench, 30);
      await linux.unload();
    });
  },
};
