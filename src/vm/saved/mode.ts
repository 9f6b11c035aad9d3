import type { Mode } from '../../device/timing/modes.ts';
import { createLog } from '../../server/adapter/log.ts';
import { Machine } from '../machine.ts';
import { resumedSettings } from './cards.ts';
import type { SavedMachine } from './file.ts';

interface State {
  time: number;
  card: object;
  partner: number;
  timing: { pin: string };
}

/** A saved machine of one card, with the same chip in another mode. Its wire, cable and findings begin afresh. */
export async function inMode(saved: SavedMachine, mode: Mode): Promise<SavedMachine> {
  const card = { ...saved.cards[0], options: { ...saved.cards[0].options, mode } };
  const cards = resumedSettings({ ...saved, cards: [card] }, [{ netdev: 'none' }], false);
  const machine = await Machine.create({ cards, log: createLog('silent'), progress: () => {} });
  const fresh = machine.cards[0].adapter.save() as unknown as State;
  await machine.close();
  const old = card.state as State;
  const timing = { ...fresh.timing, pin: old.timing.pin === 'down' ? 'down' : 'seen' };
  const state = { ...fresh, time: old.time, card: old.card, partner: old.partner, timing };
  return { ...saved, cards: [{ ...card, state }] };
}
