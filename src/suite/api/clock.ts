import { starvedTime } from '../../host/processor-time.ts';
import type { LockstepGuest } from '../../vm/lockstep/lockstep-guest.ts';

const TICK_MS = 20;
const SAMPLE_MS = 200;
/** However busy the host, every wait ends. */
const MIN_SHARE = 0.1;

/** Waiting: in the guest's virtual time, or in the host's for a system that cannot be run in lockstep. */
export interface Clock {
  /** Whether the condition came to hold within this many of the guest's seconds. */
  until(condition: () => unknown, seconds: number): Promise<boolean>;
  /** Makes every wait throw this, from now on. */
  abort(error: Error): void;
  /** Something has happened that a condition may depend on. */
  wake(): void;
  /** The guest has nothing to do, as far as can be known. */
  readonly idle: boolean;
  /** How much of the guest's time has passed, from any start. */
  readonly seconds: number;
  /** Call after sending the guest something that does not come through the card. */
  sent(): void;
}

/** A limit counts only the time that the host gave the guest, so that a busy host makes a wait longer. */
export class HostClock implements Clock {
  readonly idle = true;
  seconds = 0;
  private abortError?: Error;
  private countedAt = 0;
  private readonly sleepers = new Set<() => void>();
  private sample = { at: performance.now(), starved: starvedTime(process.pid) / 1e6, share: 1 };

  constructor(private readonly pid: () => number) {}

  wake(): void {
    this.sleepers.forEach((wake) => wake());
  }

  sent(): void {}

  abort(error: Error): void {
    this.abortError ??= error;
    this.wake();
  }

  async until(condition: () => unknown, seconds: number): Promise<boolean> {
    for (const end = this.seconds + seconds; ;) {
      if (this.abortError) throw this.abortError;
      if (condition()) return true;
      if (this.seconds >= end) return false;
      this.countedAt = Math.max(this.countedAt, performance.now());
      await this.nap();
      const now = performance.now();
      // A late tick means that this process was held up, and the card with it.
      this.seconds += (Math.min(now - this.countedAt, 2 * TICK_MS) * this.share()) / 1000;
      this.countedAt = now;
    }
  }

  private nap(): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, TICK_MS);
      this.sleepers.add(wake);
    });
  }

  /** How much of the time just past neither QEMU nor the card spent waiting for a core. */
  private share(): number {
    const at = performance.now();
    if (at - this.sample.at < SAMPLE_MS) return this.sample.share;
    const starved = (starvedTime(this.pid()) + starvedTime(process.pid)) / 1e6;
    const share = 1 - (starved - this.sample.starved) / (at - this.sample.at);
    this.sample = { at, starved, share: Math.min(1, Math.max(MIN_SHARE, share)) };
    return this.sample.share;
  }
}

/** The guest's own time, which moves only while a scenario waits. */
export class VirtualTime implements Clock {
  constructor(private readonly guest: LockstepGuest) {}

  get seconds(): number {
    return this.guest.lockstep.clock.now() / 1e6;
  }

  get idle(): boolean {
    return this.guest.lockstep.idle;
  }

  until(condition: () => unknown, seconds: number): Promise<boolean> {
    return this.guest.waits.until(condition, seconds);
  }

  abort(error: Error): void {
    this.guest.waits.abort(error);
  }

  /** Conditions are looked at after every step anyway. */
  wake(): void {}

  sent(): void {
    this.guest.lockstep.sent();
  }
}
