import { setImmediate as nextTurn } from 'node:timers/promises';

interface Waiter {
  condition: () => unknown;
  deadline: number;
  resolve: (held: boolean) => void;
  reject: (error: Error) => void;
}

/** What moves a guest's time on. */
export interface Stepper {
  /** In microseconds. */
  now(): number;
  /** The guest has nothing to do, as far as can be known. */
  readonly idle: boolean;
  /** Call after sending the guest something that does not come through the card. */
  sent(): void;
  /** Takes one step, which should not go past the deadline. */
  advance(deadline: number): Promise<void>;
}

/** Waits in a guest's time. Virtual time moves only while all who use it are waiting, so their code takes none of it. */
export class Waits {
  /** Thrown by every wait from now on. */
  private abortError?: Error;
  private readonly waiters = new Set<Waiter>();
  private stepping = false;
  private frozenAt?: number;
  private advancing?: Promise<unknown>;
  private readonly works = new Set<Promise<unknown>>();

  constructor(
    private readonly stepper: Stepper,
    /** Makes what the waits throw once a step has failed. */
    private readonly explain = (error: Error): Error | Promise<Error> => error,
  ) {}

  get idle(): boolean {
    return this.stepper.idle;
  }

  /** How much of the guest's time has passed, from any start. */
  get seconds(): number {
    return this.stepper.now() / 1e6;
  }

  sent(): void {
    this.stepper.sent();
  }

  /** Whether the condition came to hold in time. */
  async until(condition: () => unknown, seconds: number): Promise<boolean> {
    if (this.abortError) throw this.abortError;
    if (condition()) return true;
    if (seconds <= 0) return false;
    return new Promise((resolve, reject) => {
      this.waiters.add({
        condition,
        deadline: this.stepper.now() + Math.ceil(seconds * 1e6),
        resolve,
        reject,
      });
      if (!this.stepping) this.step().catch(async (error: Error) => this.abort(await this.explain(error)));
    });
  }

  /** Does work of the host's, such as a look at the screen, while the guest stands. */
  standing<Result>(work: () => Promise<Result>): Promise<Result> {
    const working = Promise.allSettled([this.advancing]).then(work);
    this.works.add(working);
    return working.finally(() => this.works.delete(working));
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
      while (this.waiters.size > 0 && this.works.size === 0 && !this.wakeOne())
        await (this.advancing = this.stepper.advance(this.deadline()));
      await Promise.allSettled(this.works);
    } while (this.waiters.size > 0);
    this.stepping = false;
  }

  private deadline(): number {
    let soonest = Infinity;
    if (this.frozenAt === undefined)
      for (const { deadline } of this.waiters) soonest = Math.min(soonest, deadline);
    return soonest;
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
