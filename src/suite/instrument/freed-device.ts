import type { WatchedDriver } from './watched-driver.ts';
import { Failure } from '../api/failure.ts';

/** The kernel's functions whose first argument is a `net_device`, or something that a driver keeps inside one. */
const TAKES_A_PART =
  /_work(_sync)?$|timer(_sync)?$|^timer_|^_raw_spin_|^mutex_|^tasklet_|netif_|napi_|netdev$/;
/** The least that the allocator sets aside for a `net_device` and its private part. */
const SIZE = { 32: 2048n, 64: 4096n };

/** Ends the scenario if the driver hands the kernel part of a `net_device` that it has freed. Poison shows few of those. */
export function watchFreedDevice(driver: WatchedDriver): void {
  const { code, processor } = driver;
  const names = code.relocations.map(({ symbol }) => symbol.name).filter((name) => TAKES_A_PART.test(name));
  let removers: (() => void)[] = [];
  const forget = (): void => removers.splice(0).forEach((remove) => remove());

  for (const { position } of code.callsTo(['alloc_etherdev_mqs', 'alloc_netdev_mqs']))
    driver.breakAt(position, forget);
  for (const free of code.callsTo(['free_netdev'])) {
    driver.breakAt(free.position, async () => {
      const device = await processor.argument(0);
      forget();
      removers = code.callsTo(names).map(({ position, callee }) =>
        driver.breakAt(position, async () => {
          const offset = (await processor.argument(0)) - device;
          if (offset < 0n || offset >= SIZE[processor.bits]) return;
          const came = `${callee} was given a pointer ${offset} bytes into it`;
          throw new Failure('no use of a network device after free_netdev', came, [position]);
        }),
      );
    });
  }
}
