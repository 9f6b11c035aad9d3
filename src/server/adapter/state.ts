import { CARD_STATE } from '../../device/board/card.ts';
import { MAX_FRAME } from '../net/backend.ts';
import { CABLE_DROP_REASONS, type Cable, type CableState } from '../net/cable.ts';
import { MAX_FRAMES } from '../net/lane.ts';
import type { Findings } from '../../observe/rules/rules.ts';
// prettier-ignore
import {
  StateError, between, bytesUpTo, count, dword, fields, flag, listOf, optional, part, storedAs, tally, text, time,
  versioned, word, type Shape,
} from '../../device/pci/state.ts';
import type { TimedCard } from '../../device/timing/timed-card.ts';
import type { Settings } from './settings.ts';

/** A card with its timing, cable, counters and findings, as plain data. The rest of its keys are for `restore` alone. */
export interface AdapterState {
  version: number;
  /** The card's time at the save, in microseconds. */
  time: number;
  board: string;
  mode: string;
}

interface Saved {
  settings: Settings;
  clock: { now(): number };
  timed: TimedCard;
  cable: Cable;
  findings: Findings;
  partner: number;
  cableDrops: Record<string, number>;
}

type Parts = Omit<AdapterState, 'version'> &
  Omit<Saved, 'settings' | 'clock' | 'timed'> &
  Record<'card' | 'timing', object>;

const chance = between(0, 1);
const LANE = fields({
  impairment: optional(
    fields({ loss: chance, duplicate: chance, corrupt: chance, delayMs: between(0, 2 ** 31), seed: dword }),
  ),
  dice: dword,
  queue: listOf(fields({ bytes: bytesUpTo(MAX_FRAME), due: time }), MAX_FRAMES),
});
const CABLE = storedAs(
  fields({ plugged: flag, linkUp: flag, congested: flag, inbound: LANE, outbound: LANE }),
  (cable: Cable) => cable.save(),
  (state: CableState, cable) => void cable.restore(state),
);
/** Restoring is an input to the card, so its data is only checked here, and then handed to it. */
const handedOn = (shape: Shape): Shape => ({ ...shape, load: (data) => data });

/** A change to this table, or to a `SAVED` table of the timing, needs an upgrade here. The card has its own version. */
const ADAPTER_STATE = versioned(
  fields({
    time: count,
    board: text,
    mode: text,
    card: handedOn(CARD_STATE),
    timing: handedOn(part),
    partner: word,
    cable: CABLE,
    cableDrops: tally(CABLE_DROP_REASONS),
    findings: part,
  }),
  [],
);

function partsOf({ settings, clock, timed, cable, findings, partner, cableDrops }: Saved): Parts {
  const about = { time: clock.now(), board: settings.card.board.name, mode: settings.mode };
  return { ...about, card: timed.card, timing: timed, partner, cable, cableDrops, findings };
}

export function saveState(adapter: Saved): AdapterState {
  return ADAPTER_STATE.save(partsOf(adapter)) as AdapterState;
}

/** Throws a StateError unless the adapter can take the state. */
export function checkState(adapter: Saved, state: unknown): AdapterState {
  const parts = partsOf(adapter);
  for (const option of ['board', 'mode'] as const) {
    const saved = (state as Partial<AdapterState> | undefined)?.[option];
    if (typeof saved === 'string' && saved !== parts[option])
      throw new StateError(`the card was saved with --${option} ${saved}, and this one has ${parts[option]}`);
  }
  ADAPTER_STATE.check(state, parts, 'state');
  return state as AdapterState;
}

export function loadState(adapter: Saved, state: unknown): void {
  const parts = partsOf(adapter);
  ADAPTER_STATE.load(state, parts);
  adapter.partner = parts.partner;
  adapter.cableDrops = parts.cableDrops;
  adapter.timed.restore(parts);
}
