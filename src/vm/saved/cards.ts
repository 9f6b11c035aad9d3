/** A card's options and state, into a saved machine and out of it. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { UsageError, asCard, asUsage } from '../../host/errors.ts';
import { checkOptions, type CardOptions, type Settings } from '../../server/adapter/settings.ts';
import { parseBoard, parseMac } from '../../server/adapter/spelling.ts';
import { storedMac } from '../../device/board/eeprom-image.ts';
import { parsePartner } from '../../device/board/negotiation.ts';
import { control, forwardsOf } from '../../server/control/requests.ts';
import type { MachineCard } from '../cards.ts';
import type { SavedCard } from './description.ts';
import type { SavedMachine } from './file.ts';

/** The options that a resume cannot change, each with the way to compare its spellings. */
const FIXED = {
  board: (text: string) => parseBoard(text).name,
  mac: (text: string) => parseMac(text).toString('hex'),
  mode: (text: string) => text.trim().toLowerCase(),
  partner: parsePartner,
  eeprom: (text: string) => resolve(text),
  rom: (text: string) => resolve(text),
  bus: String,
  addr: String,
};

export function describeCard({ adapter, firstForwards }: MachineCard): SavedCard {
  const { options, card, mode } = adapter.settings;
  const { netdev = 'user', partner = 'auto', rules, eeprom, rom, bus, addr } = options;
  const snapshot = adapter.card.snapshot();
  const forwards = forwardsOf(adapter);
  const identity = { board: card.board.name, mac: storedMac(card.board, snapshot.eeprom) };
  const files = { eeprom: eeprom && resolve(eeprom), rom: rom && resolve(rom) };
  return {
    options: { ...identity, mode, netdev, partner, rules, ...files, bus, addr },
    eeprom: snapshot.eeprom,
    rom: card.rom && Buffer.from(card.rom),
    config: snapshot.config,
    forwards: {
      added: forwards.filter((forward) => !firstForwards.includes(forward)),
      removed: firstForwards.filter((forward) => !forwards.includes(forward)),
    },
    state: adapter.save(),
  };
}

/** The saved card's --eeprom, unless that file now holds something else, which a write would destroy. */
function eepromFile({ options: { board, mac, eeprom }, eeprom: image }: SavedCard): Settings['eeprom'] {
  if (eeprom === undefined || !existsSync(eeprom)) return undefined;
  const holds = (options: CardOptions): Settings | undefined => {
    try {
      const settings = checkOptions({ ...options, board, eeprom });
      return image.equals(settings.card.eeprom) ? settings : undefined;
    } catch {
      return undefined;
    }
  };
  return (holds({}) ?? holds({ mac }))?.eeprom;
}

function settingsOf(saved: SavedCard, given: CardOptions, keepEeprom: boolean): Settings {
  for (const [name, meaning] of Object.entries(FIXED) as [keyof typeof FIXED, (text: string) => unknown][]) {
    const [now, then] = [given[name], saved.options[name]];
    if (
      now === undefined ||
      (then !== undefined && asUsage(`--${name}`, () => meaning(now) === meaning(then)))
    )
      continue;
    throw new UsageError(
      `the card was saved with ${then === undefined ? `no --${name}` : `--${name} ${then}`}; leave --${name} out, since a card's options come from the file`,
    );
  }
  const { netdev = saved.options.netdev, rules = saved.options.rules, hash, pcap, trace, control } = given;
  const options = { ...saved.options, netdev, rules, hash, pcap, trace, control };
  const settings = checkOptions({ ...options, mac: undefined, eeprom: undefined, rom: undefined });
  return {
    ...settings,
    options,
    card: { ...settings.card, eeprom: Buffer.from(saved.eeprom), rom: saved.rom },
    eeprom: keepEeprom ? eepromFile(saved) : undefined,
  };
}

/** The saved cards' settings. The network, the rules, the hash, the recordings and the control socket may be given anew. */
export function resumedSettings(saved: SavedMachine, given: CardOptions[], keepEeprom: boolean): Settings[] {
  const { length } = saved.cards;
  if (given.length > length)
    throw new UsageError(
      `the saved machine has ${length} card${length > 1 ? 's' : ''}; leave out a --next-card`,
    );
  // A card that is not named takes the first one's hash.
  const optionsOf = (index: number): CardOptions => given.at(index) ?? { hash: given.at(0)?.hash };
  return saved.cards.map((_, index) =>
    asCard(index, length, () => settingsOf(saved.cards[index], optionsOf(index), keepEeprom)),
  );
}

/** A port that is busy by now costs its forward, and not the machine. */
export function restoreForwards({ adapter, log }: MachineCard, { options, forwards }: SavedCard): void {
  if (adapter.settings.options.netdev !== options.netdev) return;
  const requests = [
    ...forwards.removed.map((spec) => ['remove', spec]),
    ...forwards.added.map((spec) => ['add', spec]),
  ];
  for (const request of requests) {
    try {
      control(adapter, ['forward', ...request]);
    } catch (error) {
      log.warn(`cannot repeat "forward ${request.join(' ')}": ${(error as Error).message}`);
    }
  }
}
