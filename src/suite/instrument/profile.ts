import type { CardEvent } from '../../device/chip/events.ts';
import { HOST, HostCmd } from '../../device/chip/registers.ts';
import { commandIn } from '../../observe/views/decode.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import type { Entry } from './execution.ts';
import type { Part } from './module-code.ts';
import type { Instrumented } from './watched-driver.ts';

/** The most that one call of the driver by the kernel has done to the card. */
export const Effect = { NONE: 0, READS: 1, WRITES: 2, RESETS: 3 } as const;
type Effect = (typeof Effect)[keyof typeof Effect];

/** An instruction that ran with no lock held that keeps interrupts out. */
export interface Passed {
  position: number;
  /** The function through which the kernel had entered the driver. */
  root: Part;
  effect: Effect;
  /** It follows a call, or an access to the card. */
  followsEffect: boolean;
}

/** What the driver ran for one piece of work. */
export interface Profile {
  /** Entry by entry. Interrupt handlers are left out, since nothing can come into them. */
  passed: Passed[];
  /** How often each position ran, in handlers too. */
  counts: Map<number, number>;
  /** The functions that only move pins, or serve many callers. */
  helpers: Set<string>;
}

function effectOf(event: CardEvent<'access'>): Effect {
  if ((commandIn(event) ?? 0) & HostCmd.Ad_Rst) return Effect.RESETS;
  return event.write && event.offset !== HOST.DIO_ADR.offset ? Effect.WRITES : Effect.READS;
}

/** Fills `survey` in even if the work fails. */
export async function takeProfile(
  linux: Instrumented,
  profile: Profile,
  work: () => Promise<unknown>,
): Promise<void> {
  const { execution, blame, code, reach } = linux.watched;
  const entries = new Map<Entry, { effect: Effect; followsEffect: Map<number, boolean> }>();
  let followsEffect = false;
  const stop = linux.guest.adapter.card.context.stream.subscribe(['access'], (event) => {
    followsEffect = true;
    const seen = execution.current && entries.get(execution.current);
    if (seen && event.region !== CONFIG_REGION && effectOf(event) > seen.effect)
      seen.effect = effectOf(event);
  });
  execution.onInstruction = (position, entry) => {
    if (!linux.mayIntervene) return;
    profile.counts.set(position, (profile.counts.get(position) ?? 0) + 1);
    const seen = entries.get(entry) ?? { effect: Effect.NONE, followsEffect: new Map<number, boolean>() };
    entries.set(entry, seen);
    // To stand at a callee's first instruction is to stand at the call.
    const isCalleeStart = entry.frames.length > 1 && code.part(position)?.start === position;
    if (entry.masks === 0 && !isCalleeStart && !seen.followsEffect.has(position))
      seen.followsEffect.set(position, followsEffect);
    followsEffect = code.flow(position).kind !== 'other';
  };
  try {
    await work();
  } finally {
    stop();
    execution.onInstruction = undefined;
    profile.passed = [...entries]
      .filter(([entry]) => !blame.isHandler(entry))
      .flatMap(([{ root }, seen]) =>
        [...seen.followsEffect].map(([position, follows]) => ({
          position,
          root,
          effect: seen.effect,
          followsEffect: follows,
        })),
      );
    for (const { position } of profile.passed) reach.profiled.add(code.part(position)?.name ?? '');
    profile.helpers = new Set(code.functions.filter((name) => blame.isHelper(name)));
  }
}

/** The first time that each position was passed. */
export function firstPasses(passed: readonly Passed[]): Passed[] {
  const seen = new Set<number>();
  return passed.filter(({ position }) => !seen.has(position) && seen.add(position));
}

export const emptyProfile = (): Profile => ({ passed: [], counts: new Map(), helpers: new Set() });

/** At most `limit` of them, evenly spread. Those that follow an effect come first, since they open a new window. */
export function thinOut(passed: readonly Passed[], limit: number): Passed[] {
  const spread = (list: Passed[], count: number): Passed[] =>
    list.filter(
      (_, i) => Math.floor((i * count) / list.length) !== Math.floor(((i - 1) * count) / list.length),
    );
  const first = spread(
    passed.filter(({ followsEffect }) => followsEffect),
    limit,
  );
  const rest = spread(
    passed.filter(({ followsEffect }) => !followsEffect),
    limit - first.length,
  );
  return passed.filter((point) => first.includes(point) || rest.includes(point));
}
