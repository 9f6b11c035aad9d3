import { setImmediate as nextTurn } from 'node:timers/promises';

interface Waiter {
  condition: () => unknown;
  deadline: number;
  resolve: (held: boolean) => void;
  reject: (error: Error) => void;
}

/** What moves virtual time on. */
export interface Stepper {
  /** In microseconds. */
  now(): number;
  advance(): Promise<void>;
}

/** Waits in virtual time. That time moves only while all who use it are waiting, so their code takes none of it. */
export class Waits {
  /** Thrown by every wait from now on. */
  private abortError?: Error;
  private readonly waiters = new Set<Waiter>();
  private stepping = false;
  private frozenAt?: number;

  constructor(private readonly stepper: Stepper) {}

  /** Whether the condition came to hold in time. */
  async until(condition: () => unknown, seconds: number): Promise<boolean> {
    if (this.abortError) throw this.abortError;
    if (condition()) return true;
    if (seconds <= 0) return false;
    return new Promise((resolve, reject) => {
      this.waiters.add({ condition, deadline: this.stepper.now() + seconds * 1e6, resolve, reject });
      if (!this.stepping) this.step().catch((error: Error) => this.abort(error));
    });
  }

  /** Until `thaw`, the time that passes counts against no wait's limit. */
  freeze(): void {
    this.frozenAt = this.stepper.now();
  }

  thaw(): void {
    const now = this.stepper.now();
    for (const waiter of this.waiters) waiter.deadline += now - (this.frozenAt ?? now);
    this.frozenAt = undefined;
  }

  abort(error: Error): void {
    this.abortError ??= error;
    for (const { reject } of this.waiters) reject(this.abortError);
    this.waiters.clear();
  }

  private async step(): Promise<void> {
    this.stepping = true;
    do {
      // Whoever was just woken runs on to their next wait.
      await nextTurn();
      while (this.waiters.size > 0 && !this.wakeOne()) await this.stepper.advance();
    } while (this.waiters.size > 0);
    this.stepping = false;
  }

  private wakeOne(): boolean {
    for (const waiter of this.waiters) {
      const held = Boolean(waiter.condition());
      if (!held && (this.frozenAt ?? this.stepper.now()) < waiter.deadline) continue;
      this.waiters.delete(waiter);
      waiter.resolve(held);
      return true;
    }
    return false;
  }
}
