/** Runs a user's code so that no mistake in it ends the run, hangs it, or lets a check go unseen. */
import type { Domain } from 'node:domain';
import { format } from 'node:util';
import type { Bench } from '../api/bench.ts';
import { Failure, Skip } from '../api/failure.ts';

/** By the host's clock: for how long it may wait for something other than its guest. */
const MAX_IDLE_SECONDS = 30;
const MAX_GUEST_SECONDS = 3600;
/** With none of the guest's time between them, as in a loop that lacks an `await`. */
const MAX_CALLS = 20_000;
const TICK_MS = 100;
const TO_END = 'the scenario to end';
const TO_AWAIT = 'the scenario to await each of its calls';

/** Knows whether anything waits for it. */
class Call<Value> extends Promise<Value> {
  isAwaited = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<Next = Value, Other = never>(
    resolved?: ((value: Value) => Next | PromiseLike<Next>) | null,
    rejected?: ((reason: unknown) => Other | PromiseLike<Other>) | null,
  ): Promise<Next | Other> {
    this.isAwaited = true;
    return super.then(resolved, rejected);
  }
}

const domains = new WeakSet<Domain>();
let isExitGuarded = false;

/** Only a domain keeps an uncaught error from the listeners of the process, which may be a test runner's. */
async function makeDomain(onError: (error: unknown) => void): Promise<Domain> {
  const domain = (await import('node:domain')).create().on('error', onError);
  domains.add(domain);
  if (isExitGuarded) return domain;
  isExitGuarded = true;
  const exit = process.exit.bind(process);
  process.exit = (status) => {
    const { domain: active } = process as { domain?: Domain };
    if (!active || !domains.has(active)) return exit(status);
    const failure = new Failure('the scenario to leave the process running', 'it called process.exit');
    // The scenario fails even if it catches this.
    active.emit('error', failure);
    throw failure;
  };
  return domain;
}

function failureOf(error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure(
    'the scenario to throw no error',
    error instanceof Error ? error.message : format(error),
  );
}

/**
 * `work` must reach its guest only through objects that it has passed to `watch`. What it throws after it has
 * returned, as from a timer, goes to `onLate`.
 */
export async function guard(
  bench: Bench,
  work: (watch: <Target extends object>(target: Target) => Target) => unknown,
  onLate: (failure: Failure) => void,
): Promise<void> {
  const { clock } = bench;
  const start = clock.seconds;
  const pending = new Map<Call<unknown>, string>();
  let [calls, calledAt, idleMs] = [0, start, 0];
  let state: 'running' | 'returned' | 'passed' | 'over' = 'running';
  let fail: (error: unknown) => void = () => {};
  const failed = new Promise<never>((_, reject) => (fail = reject));
  const domain = await makeDomain((error) => (state === 'passed' ? onLate(failureOf(error)) : fail(error)));

  const overrun = (): Failure | undefined => {
    if (clock.seconds - start > MAX_GUEST_SECONDS)
      return new Failure(TO_END, `it went on for over ${MAX_GUEST_SECONDS} s of the guest's`);
    if (idleMs > 1000 * MAX_IDLE_SECONDS)
      return new Failure(
        TO_END,
        `it waited for ${MAX_IDLE_SECONDS} s, and not for its guest; use bench.wait`,
      );
    if (calls > MAX_CALLS)
      return new Failure(TO_END, `it made ${MAX_CALLS} calls while the guest stood still; await bench.wait`);
    return undefined;
  };
  const call = (name: string, method: () => unknown): unknown => {
    [calls, calledAt, idleMs] = [clock.seconds === calledAt ? calls + 1 : 0, clock.seconds, 0];
    const refusal =
      state === 'running' ? overrun() : new Failure(TO_AWAIT, `it called ${name} after it had returned`);
    if (refusal) {
      domain.emit('error', refusal);
      throw refusal;
    }
    const result = method();
    if (!(result instanceof Promise)) return result;
    const made = new Call((resolve) => resolve(result.finally(() => pending.delete(made))));
    pending.set(made, name);
    return made;
  };
  const watch = <Target extends object>(target: Target): Target =>
    new Proxy(target, {
      get(_, key) {
        const member: unknown = Reflect.get(target, key);
        if (typeof member !== 'function') return member;
        return (...args: unknown[]) => call(String(key), () => Reflect.apply(member, target, args));
      },
    });
  const finish = async (): Promise<void> => {
    await new Promise((resolve) => resolve(domain.run(() => Promise.resolve(watch).then(work))));
    state = 'returned';
    const forgotten = [...pending].find(([made]) => !made.isAwaited);
    if (forgotten) throw new Failure(TO_AWAIT, `it returned while ${forgotten[1]} was under way`);
    // These may have lost a race, or belong to a function that was not awaited, which would go on or throw.
    await Promise.allSettled(pending.keys());
    await new Promise(setImmediate);
  };

  const timer = setInterval(() => {
    if (pending.size === 0) idleMs += TICK_MS;
    const failure = overrun();
    if (failure) fail(failure);
    // This throws if the guest, or the run, has been ended.
    else bench.wait(0).catch(fail);
  }, TICK_MS);
  try {
    await Promise.race([failed, finish()]);
    state = 'passed';
  } catch (error) {
    state = 'over';
    await bench.wait(0);
    throw error instanceof Skip ? error : failureOf(error);
  } finally {
    clearInterval(timer);
  }
}
