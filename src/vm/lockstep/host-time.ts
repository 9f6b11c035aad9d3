import { setTimeout as sleep } from 'node:timers/promises';
import { HOST } from '../../device/chip/registers.ts';
import { starvedTime } from '../../host/processor-time.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { QemuProcess } from '../qemu/process.ts';
import type { Stepper } from './waits.ts';

const TICK_MS = 20;
const SAMPLE_MS = 200;
/** However busy the host, every wait ends. */
const MIN_SHARE = 0.1;

/** For a machine that runs freely. Only the time that the host gave it counts, so a busy host makes a wait longer. */
export class HostTime implements Stepper {
  readonly idle = true;
  private time = 0;
  private wake?: () => void;
  private sample = { at: performance.now(), starved: starvedTime(process.pid) / 1e6, share: 1 };

  constructor(
    private readonly qemu: QemuProcess,
    { card }: Adapter,
  ) {
    card.context.stream.subscribe(['frame', 'access'], (event) => {
      if (event.type === 'frame' || (event.write && event.offset === HOST.HOST_CMD.offset)) this.wake?.();
    });
  }

  now(): number {
    return this.time;
  }

  sent(): void {}

  async advance(): Promise<void> {
    const start = performance.now();
    await Promise.race([sleep(TICK_MS), new Promise<void>((resolve) => (this.wake = resolve))]);
    if (this.qemu.exit) throw new Error('QEMU ended');
    // A late tick means that this process was held up, and the card with it.
    this.time += Math.min(performance.now() - start, 2 * TICK_MS) * this.share() * 1000;
  }

  /** How much of the time just past neither QEMU nor the card spent waiting for a core. */
  private share(): number {
    const at = performance.now();
    if (at - this.sample.at < SAMPLE_MS) return this.sample.share;
    const starved = (starvedTime(this.qemu.child.pid ?? 0) + starvedTime(process.pid)) / 1e6;
    const share = 1 - (starved - this.sample.starved) / (at - this.sample.at);
    this.sample = { at, starved, share: Math.min(1, Math.max(MIN_SHARE, share)) };
    return this.sample.share;
  }
}
