import { mixedSizes, range } from '../api/bench.ts';
import { check } from '../api/failure.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { bursts } from './frames.ts';
import { hangUntilWatchdog } from './trouble.ts';

export const LEAKS: SuiteScenario = {
  id: 'leaks',
  does: "Bounce all DMA, poison freed pages, and count buffers and mappings across traffic, a watchdog's reset and an unload",
  boot: { append: 'swiotlb=8192,force page_poison=1' },
  countsLeaks: true,
  async shell(bench, linux) {
    check(
      linux.leakCounts?.count('DMA mappings'),
      'a running driver to hold DMA mappings',
      'it made no call that maps a buffer',
    );
    await bench.echo([...range(42, 70), ...mixedSizes(40)]);
    await bursts(bench, [100]);
    await linux.down();
    linux.checkLeaks(linux.heldWhenDown, 'at a close');

    const closed = structuredClone(linux.leakCounts?.held ?? {});
    await linux.up();
    await bench.waitForTraffic();
    // Some frames wait in the ring, and the rest reach the driver while its link is not yet back.
    await hangUntilWatchdog(bench);
    await bench.backlog(30);
    await linux.unload();
    linux.checkLeaks(closed, 'at a reset and an unload', ['socket buffers', 'DMA mappings']);
  },
};
