/** Runs a scenario again under a debugger, which stops at each step of what went wrong. */
import { join } from 'node:path';
import { existsSync } from 'node:fs';
import { makeScratch } from '../../host/scratch.ts';
import { DebugServer, type Width } from '../../vm/lockstep/debug-server.ts';
import { Skip } from '../api/failure.ts';
import type { TestGuest } from '../systems/guest.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import type { Attempt } from './attempt.ts';
import { debuggeeOf, type Debuggee } from './moments.ts';
import type { DebugTarget } from './options.ts';
import type { Run, ScenarioRunner } from './scenario-runner.ts';

type Debug = (target: DebugTarget) => Promise<void>;

/** What has happened so far in the run under the debugger. */
interface Progress {
  stops: number;
  accesses: number;
  holds: number;
  isHolding: boolean;
}

/** The guest stops once `from` has held, at the first time that it is at `position` and `when` holds. */
interface Stop {
  why: string;
  from?(now: Progress): boolean;
  position?: number;
  when?(now: Progress): boolean;
}

function planOf(attempt: Attempt | undefined, at: number | undefined): Stop[] {
  const { holds = [], at: asked } = attempt?.moments ?? {};
  if (at !== undefined) {
    if (!asked) return [];
    const { stops, position, accesses } = asked;
    return [
      {
        why: `The guest stands at ${at} s`,
        from: (now) => now.stops >= stops,
        position,
        when: (now) => now.accesses >= accesses,
      },
    ];
  }
  if (attempt && holds.length > 0 && attempt.failures.length + attempt.findings.length > 0) {
    const guilty = holds.findIndex(({ wrong }) => wrong?.brokeRule);
    const index = guilty >= 0 ? guilty : holds.length - 1;
    const { intruder, wrong } = holds[index];
    const later: Stop[] = [
      {
        why: 'This code has come in, and is about to reach the card',
        position: intruder,
        when: (now) => now.isHolding,
      },
      {
        why: wrong?.brokeRule
          ? 'This access goes wrong'
          : 'The held code has gone on, and this is its next access',
        position: wrong?.position,
        when: (now) => now.isHolding === wrong?.isHolding,
      },
    ];
    const hold = {
      why: 'The driver is held here. Continue, to see what comes in',
      from: (now: Progress) => now.holds > index,
    };
    return [hold, ...later.filter(({ position }) => position !== undefined)];
  }
  const moment = attempt?.moment ?? attempt?.findings.at(0)?.moment;
  if (!moment) return [];
  const why =
    moment.position === undefined
      ? 'The guest stands at the end of the scenario'
      : 'The guest stands just before what went wrong';
  return [{ why, from: (now) => now.stops >= moment.stops, position: moment.position }];
}

async function targetOf(
  { system: { linux, code } }: TestGuest<unknown>,
  { lockstep }: Debuggee,
): Promise<Omit<DebugTarget, 'socket' | 'where'>> {
  const { processor } = lockstep;
  if (!linux) {
    const bits = Number(/CS(32|64)/.exec(await processor.gdb.monitor('info registers'))?.[1] ?? 16) as Width;
    if (bits === 64) processor.bits = bits;
    return { bits, program: code?.symbols?.elf };
  }
  const { driver, watched } = linux;
  const vmlinux = join(driver.kernel.tree ?? '', 'vmlinux');
  const sections = [...watched.placement].map(([index, address]): [string, bigint] => [
    watched.code.elf.sections[index].name,
    processor.widen(address),
  ]);
  const program = driver.kernel.tree !== undefined && existsSync(vmlinux) ? vmlinux : undefined;
  return { bits: processor.bits, program, module: { path: driver.copy, sections } };
}

/** Follows one guest through the plan, and hands it to gdb at each stop. */
class Session {
  /** Resolves once gdb has ended. It is set from the first stop on. */
  ended?: Promise<void>;
  server?: DebugServer;
  private readonly now: Progress = { stops: 0, accesses: 0, holds: 0, isHolding: false };
  private disarm?: () => void;

  constructor(
    private readonly guest: TestGuest<unknown>,
    private readonly debuggee: Debuggee,
    private readonly plan: Stop[],
    private readonly debug: Debug,
  ) {
    const { now } = this;
    const { lockstep } = debuggee;
    guest.isDebugged = true;
    lockstep.observe({
      access: () => void now.accesses++,
      handled: () => void (now.isHolding &&= lockstep.processor.isHolding),
      beforeTurn: () => this.beforeTurn(),
    });
  }

  private async beforeTurn(): Promise<void> {
    const { lockstep } = this.debuggee;
    const { isHolding } = lockstep.processor;
    if (isHolding && !this.now.isHolding) this.now.holds++;
    Object.assign(this.now, { stops: lockstep.stops, isHolding });
    const why = this.reached();
    if (why === undefined && !this.server?.wantsStop) return;
    // The user is to see the guest's own code, and not the SMI's.
    if (lockstep.smm.interrupted) await lockstep.step();
    this.server ??= await this.start(why ?? '');
    await this.server.stop(why);
    if (this.server.ended) throw new Skip('the debugger has ended');
    if (this.reached(false)) await this.beforeTurn();
  }

  /** Says why, if the guest stands at the plan's next stop. */
  private reached(take = true): string | undefined {
    const { debuggee, now } = this;
    const { lockstep } = debuggee;
    const stop = this.plan.at(0);
    if (!stop || (!this.disarm && stop.from?.(now) === false)) return undefined;
    const { position } = stop;
    // Each stop moves the guest's clock, which must not make the run stray from the first.
    lockstep.jumpLimit = stop.from && position !== undefined ? 1 : Infinity;
    this.disarm ??= position === undefined ? () => {} : debuggee.breakAt(position, () => {});
    const isThere = position === undefined || lockstep.processor.at === debuggee.addressOf(position);
    if (!isThere || stop.when?.(now) === false) return undefined;
    if (!take) return stop.why;
    this.disarm();
    this.disarm = undefined;
    lockstep.jumpLimit = Infinity;
    return this.plan.shift()?.why;
  }

  private async start(where: string): Promise<DebugServer> {
    const target = await targetOf(this.guest, this.debuggee);
    const scratch = makeScratch();
    const server = new DebugServer(this.debuggee.lockstep, target.bits, join(scratch.path, 'gdb'));
    this.ended = this.debug({ ...target, socket: server.path, where }).finally(() =>
      server.close().then(scratch.remove),
    );
    return server;
  }
}

/** `fresh` has no start saved. `at` is a time of the trace's. Returns whether the guest got to the debugger. */
export async function debugRun(
  scenario: SuiteScenario,
  run: Run,
  runners: { old: ScenarioRunner; fresh: ScenarioRunner },
  debug: Debug,
  at?: number,
): Promise<boolean> {
  const [ofStart, ofScenario] = [run.start, run.attempts.at(-1)].map((attempt) => planOf(attempt, at));
  const inStart = at === undefined ? ofScenario.length === 0 : ofStart.length > 0;
  const plan = inStart ? ofStart : ofScenario;
  if (plan.length === 0) return false;
  const runner = inStart ? runners.fresh : runners.old;
  let session: Session | undefined;
  runner.onGuest = (guest, isStart) => {
    const debuggee = debuggeeOf(guest);
    if (debuggee && isStart === inStart) session = new Session(guest, debuggee, plan, debug);
  };
  const { start, attempts } = await runner.run(scenario, false);
  const failure = (attempts.at(-1) ?? start)?.failures.at(0);
  session?.server?.finish(
    `The scenario has ${failure ? `failed: expected ${failure.expected}; ${failure.came}` : 'ended'}`,
  );
  await session?.ended;
  return session?.server !== undefined;
}
