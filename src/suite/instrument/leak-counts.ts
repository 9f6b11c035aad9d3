import { Failure } from '../api/failure.ts';
import type { WatchedDriver } from './watched-driver.ts';
import { watchFreedDevice } from './freed-device.ts';

interface Resource {
  take: string[];
  give: string[];
  /** The arguments of a take and of a give that must agree. */
  match?: { take: number[]; give: number[] };
}

const withNoProfile = (...names: string[]): string[] => names.flatMap((name) => [name, `${name}_noprof`]);

/** What a driver can take from the kernel, and the calls that take it and give it back. */
// prettier-ignore
const RESOURCES = {
  'socket buffers': {
    take: ['__netdev_alloc_skb', '__napi_alloc_skb', 'napi_alloc_skb', '__alloc_skb', 'skb_copy', 'skb_clone', 'skb_copy_expand', 'build_skb', 'napi_build_skb'],
    give: [
      'netif_rx', '__netif_rx', 'netif_receive_skb', 'napi_gro_receive', 'gro_receive_skb', 'consume_skb', 'napi_consume_skb',
      'kfree_skb', 'kfree_skb_reason', 'sk_skb_reason_drop', '__dev_kfree_skb_any', '__dev_kfree_skb_irq', 'dev_kfree_skb_any_reason', 'dev_kfree_skb_irq_reason',
    ],
  },
  'DMA mappings': { take: ['dma_map_page_attrs'], give: ['dma_unmap_page_attrs'], match: { take: [3, 4], give: [2, 3] } },
  'DMA memory': { take: ['dma_alloc_attrs'], give: ['dma_free_attrs'], match: { take: [1], give: [1] } },
  memory: {
    take: withNoProfile('__kmalloc', 'kmalloc_trace', '__kmalloc_cache', 'kmem_cache_alloc_trace', 'kmalloc_large', '__kmalloc_large', 'kmemdup', 'vmalloc', 'vzalloc', 'kvmalloc_node', '__kvmalloc_node'),
    give: ['kfree', 'vfree', 'kvfree'],
  },
  'network devices': { take: ['alloc_etherdev_mqs', 'alloc_netdev_mqs'], give: ['free_netdev'] },
  interfaces: { take: ['register_netdev'], give: ['unregister_netdev'] },
  'interrupt handlers': { take: ['request_threaded_irq'], give: ['free_irq'] },
  'PCI regions': {
    take: ['pci_request_regions', 'pci_request_region', 'pci_request_selected_regions'],
    give: ['pci_release_regions', 'pci_release_region', 'pci_release_selected_regions'],
  },
  'enabled PCI devices': { take: ['pci_enable_device', 'pci_enable_device_io', 'pci_enable_device_mem'], give: ['pci_disable_device'] },
  'PCI drivers': { take: ['__pci_register_driver'], give: ['pci_unregister_driver'] },
} satisfies Record<string, Resource>;

export type ResourceName = keyof typeof RESOURCES;
const ALL_RESOURCES = Object.keys(RESOURCES) as ResourceName[];
const DIRECTIONS = ['DMA_BIDIRECTIONAL', 'DMA_TO_DEVICE', 'DMA_FROM_DEVICE', 'DMA_NONE'];
const NETDEV_TX_BUSY = 0x10;

/** For each kind of a resource, how many each position in the code has taken, or less than none if it gives back. */
export type Held = Partial<Record<ResourceName, Record<string, Record<number, number>>>>;

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

/** The positions whose counts no other cancels. Those that take come first for a leak, and last otherwise. */
function unbalanced(counts: [position: number, count: number][], sign: number): number[] {
  return counts
    .filter(([, count]) => count !== 0 && !counts.some(([, other]) => other === -count))
    .sort(([, one], [, other]) => sign * (other - one))
    .map(([position]) => position);
}

/** Counts what the driver has taken from the kernel and not given back, by stopping at each of its calls for it. */
export class LeakCounts {
  readonly held: Held;

  /** `held` is what the driver has by now. */
  constructor(
    private readonly driver: WatchedDriver,
    held: Held = {},
  ) {
    this.held = structuredClone(held);
    const { code, processor } = driver;
    for (const name of ALL_RESOURCES) {
      const resource: Resource = RESOURCES[name];
      for (const side of ['take', 'give'] as const) {
        for (const { position, callee } of code.callsTo(resource[side]))
          driver.breakAt(position, () => this.called(name, side, position, callee));
      }
    }
    watchFreedDevice(driver);
    const start = code.transmit?.start;
    if (start === undefined) return;
    // A frame to send is the driver's, unless it answers that it is busy.
    driver.breakAt(start, async () => {
      this.add('socket buffers', '', 1, start);
      const caller = Number(BigInt.asUintN(32, await processor.word(processor.stackPointer)));
      processor.breakOnceAt(caller, () => {
        if (Number(processor.result & 0xffn) === NETDEV_TX_BUSY) this.add('socket buffers', '', -1, start);
      });
    });
  }

  count(name: ResourceName): number {
    return sum(Object.values(this.held[name] ?? {}).flatMap((counts) => Object.values(counts)));
  }

  /** A call that was made to fail has done nothing, but for those that free their buffer when they fail. */
  failed(callee: string, position: number): void {
    if (callee === '__skb_pad') this.add('socket buffers', '', -1, position);
  }

  /** A failure for each of these resources of which it holds other amounts than `before`. */
  compare(before: Held, when: string, names = ALL_RESOURCES): Failure[] {
    const counted = names.filter((name) => name !== 'socket buffers' || this.driver.code.transmit);
    return counted.flatMap((name) => {
      const changes = Object.entries(this.held[name] ?? {})
        .map(([kind, now]) => {
          const counts = Object.entries(now).map(([at, count]): [number, number] => [
            Number(at),
            count - (before[name]?.[kind]?.[Number(at)] ?? 0),
          ]);
          return { kind, counts, count: sum(counts.map(([, count]) => count)) };
        })
        .filter(({ count }) => count !== 0)
        .sort((one, other) => one.count - other.count);
      const first = changes.at(0);
      if (!first) return [];
      const about = [
        ...changes.flatMap(({ counts, count }) => unbalanced(counts, Math.sign(count))),
        'reset' as const,
      ];
      if (first.count < 0)
        return new Failure(
          `only ${name} that were taken to be given back ${when}`,
          `${-first.count}${first.kind} were not`,
          about,
        );
      const total = sum(changes.map(({ count }) => count));
      return new Failure(
        `no leak of ${name} ${when}`,
        `${total} more ${total === 1 ? 'is' : 'are'} held than before`,
        about,
      );
    });
  }

  private async called(
    name: ResourceName,
    side: 'take' | 'give',
    position: number,
    callee: string,
  ): Promise<void> {
    const { processor } = this.driver;
    const resource: Resource = RESOURCES[name];
    // To free nothing is allowed.
    const freed =
      side === 'give' && /free|consume|drop/.test(callee) && (name === 'memory' || name === 'socket buffers');
    if (freed && (await processor.argument(callee === 'sk_skb_reason_drop' ? 1 : 0)) === 0n) return;
    // In a 32-bit kernel, where the arguments lie depends on the width of a DMA address.
    const matched = processor.bits === 64 ? (resource.match?.[side] ?? []) : [];
    const [size, direction] = await Promise.all(matched.map((index) => processor.argument(index)));
    const kind =
      matched.length === 0
        ? ''
        : ` of ${size} bytes${matched.length > 1 ? ` with ${DIRECTIONS[Number(direction & 3n)]}` : ''}`;
    this.add(name, kind, side === 'take' ? 1 : -1, position);
  }

  private add(name: ResourceName, kind: string, amount: number, position: number): void {
    const counts = ((this.held[name] ??= {})[kind] ??= {});
    counts[position] = (counts[position] ?? 0) + amount;
  }
}
