import type { Lockstep } from '../../vm/lockstep/lockstep.ts';
import type { Bench } from '../api/bench.ts';
import { HOLD_SECONDS } from './access-holds.ts';

/**
 * Interrupts as another device on the card's line does. QEMU lowers that line only at an access to the card, which a
 * handler that is busy may rightly not make. So the other device lets go by itself, some time after a hold.
 */
export function interruptAsOtherDevice(bench: Bench, lockstep: Lockstep): void {
  const end = lockstep.now() + 2e6 * HOLD_SECONDS;
  bench.strayInterrupt();
  const stop = lockstep.observe({
    async handled() {
      if (lockstep.now() < end) return;
      stop();
      await bench.endStrayInterrupt((port) => lockstep.processor.gdb.monitor(`i /b ${port}`));
    },
  });
}
