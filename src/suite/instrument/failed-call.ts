import { CALL_SIZE, type ModuleCode } from './module-code.ts';
import type { WatchedDriver } from './watched-driver.ts';

const [NULL, ENOMEM, EBUSY, EIO, MAPPING_ERROR] = [0n, -12n, -16n, -5n, -1n];
// prettier-ignore
const ALLOCATORS = [
  '__netdev_alloc_skb', '__napi_alloc_skb', 'napi_alloc_skb', '__alloc_skb', 'skb_copy', 'skb_clone', 'skb_copy_expand',
  'dma_alloc_attrs', 'dmam_alloc_attrs', 'alloc_etherdev_mqs', 'alloc_netdev_mqs', 'devm_alloc_etherdev_mqs', 'devm_kmalloc',
  '__kmalloc', 'kmalloc_trace', '__kmalloc_cache', 'kmem_cache_alloc_trace', 'kmalloc_large', '__kmalloc_large', 'kmemdup', 'vmalloc', 'vzalloc',
  'pci_iomap', 'ioremap', '__request_region', 'alloc_workqueue',
];

/** The kernel's functions that can fail having done nothing, each with what it then returns. */
// prettier-ignore
const FAILURES: Readonly<Record<string, bigint>> = {
  ...Object.fromEntries(ALLOCATORS.flatMap((name) => [[name, NULL], [`${name}_noprof`, NULL]])) as Record<string, bigint>,
  dma_map_page_attrs: MAPPING_ERROR,
  __skb_pad: ENOMEM,
  request_threaded_irq: EBUSY, devm_request_threaded_irq: EBUSY,
  register_netdev: ENOMEM, __pci_register_driver: ENOMEM,
  pci_enable_device: EIO, pci_enable_device_io: EIO, pci_enable_device_mem: EIO, pcim_enable_device: EIO,
  pci_request_regions: EBUSY, pci_request_region: EBUSY, pci_request_selected_regions: EBUSY,
  dma_set_mask: EIO, dma_set_coherent_mask: EIO,
};

/** Where the driver calls the kernel for something that can be refused. */
export function fallibleCalls(code: ModuleCode): { position: number; callee: string }[] {
  return code.callsTo(Object.keys(FAILURES)).filter(({ position }) => code.flow(position).kind === 'call');
}

/** Makes a call fail the `nth` time that it is made from now on. */
export function failCall(
  driver: WatchedDriver,
  position: number,
  callee: string,
  nth: number,
  onFailure: () => void,
): void {
  let calls = 0;
  const remove = driver.breakAt(position, () => {
    if (++calls < nth) return;
    driver.processor.skipCall(CALL_SIZE, FAILURES[callee]);
    remove();
    onFailure();
  });
}
