import { readFileSync, statSync } from 'node:fs';
import type { CardSpec } from '../../device/board/card.ts';
import { BOARDS } from '../../device/board/catalogue.ts';
import { factoryImage, storeMac } from '../../device/board/eeprom-image.ts';
import { parsePartner } from '../../device/board/negotiation.ts';
import { MAX_ROM_SIZE } from '../../device/board/rom.ts';
import type { RuleId } from '../../device/chip/events.ts';
import type { Clock } from '../../host/loop.ts';
import { parseNetdev, type NetdevSpec } from '../net/netdev.ts';
import { RULE_IDS, selectRules } from '../../observe/rules/rules.ts';
import { MODES, type Mode } from '../../device/timing/modes.ts';
import { readEeprom, type EepromFile } from './eeprom-file.ts';
import { UsageError, asCard, asUsage } from '../../host/errors.ts';
import { DEFAULT_MAC, parseBoard, parseMac } from './spelling.ts';

/** The card options of the command line, by the same names. */
export interface CardOptions {
  /** A name or a PCI ID from `thunderlan boards`. */
  board?: string;
  mac?: string;
  /** In the syntax of QEMU's -netdev. The default is `user`. */
  netdev?: string;
  mode?: Mode;
  /** With `lenient`, a group also passes on the bit that Linux's wrong multicast hash sets. The default is `chip`. */
  hash?: 'chip' | 'lenient';
  /** The other end of the cable, such as `auto` or `10half`. */
  partner?: string;
  /** Rule checks to turn on or off, such as `no-dio-before-go`. */
  rules?: string;
  eeprom?: string;
  rom?: string;
  pcap?: string;
  trace?: string;
  control?: string;
  /** The id of the PCI bridge or bus that the card is on, as for QEMU's -device. */
  bus?: string;
  /** Its slot there, such as `5` or `0x1a.1`. The default is the first that is free. */
  addr?: string;
}

/** Card options that have been checked, with the files that they name read. */
export interface Settings extends Pick<CardOptions, 'pcap' | 'trace' | 'control'> {
  /** As they were given. */
  options: CardOptions;
  card: CardSpec;
  eeprom?: EepromFile;
  mode: Mode;
  netdev: NetdevSpec;
  partner: number;
  rules: Set<RuleId>;
  /** Earlier recordings stay as they were until `releaseFiles`. */
  holdFiles?: boolean;
  /** In lockstep, this takes the place of the host's clock. It is told before each register access. */
  clock?: Clock & { access: () => void };
}

function chosenMac(options: CardOptions, netdev: NetdevSpec): Buffer | undefined {
  const given = Object.entries({ '--mac': options.mac, '--netdev': netdev.mac });
  const macs = given.flatMap(([option, text]) =>
    text === undefined ? [] : [asUsage(option, () => parseMac(text))],
  );
  if (macs.every((mac) => mac.equals(macs[0]))) return macs.at(0);
  throw new UsageError('--mac and --netdev give different addresses; leave one out');
}

function readRom(path: string): Buffer {
  const file = statSync(path, { throwIfNoEntry: false });
  if (file?.isFile() && file.size > 0 && file.size <= MAX_ROM_SIZE) return readFileSync(path);
  const found = file?.isFile() ? `has ${file.size} bytes` : 'is not a file';
  throw new Error(`${JSON.stringify(path)} ${found}; name an option ROM image of up to 1 MiB`);
}

/** Each further card of a machine has the next address. */
function defaultMac(index: number): Buffer {
  const mac = parseMac(DEFAULT_MAC);
  mac.writeUInt16BE(mac.readUInt16BE(4) + index, 4);
  return mac;
}

/** A command that is to boot things takes Linux's hash too, since Linux has no IPv6 otherwise. */
export const lenientByDefault = (card: CardOptions): CardOptions => ({
  ...card,
  hash: card.hash ?? 'lenient',
});

/** The cards of one machine, in order. */
export function checkCards(cards: CardOptions[]): Settings[] {
  return cards.map((options, index) => asCard(index, cards.length, () => checkOptions(options, index)));
}

export function checkOptions(options: CardOptions, index = 0): Settings {
  const { eeprom, rom, pcap, trace, control } = options;
  const mode = (options.mode ?? 'fast').trim().toLowerCase() as Mode;
  if (!Object.hasOwn(MODES, mode))
    throw new UsageError(`--mode: there is no mode ${JSON.stringify(options.mode)}; use fast or faithful`);
  const hash = (options.hash ?? 'chip').trim().toLowerCase();
  if (hash !== 'chip' && hash !== 'lenient')
    throw new UsageError(`--hash: there is no hash ${JSON.stringify(options.hash)}; use chip or lenient`);
  const board = asUsage('--board', () => parseBoard(options.board ?? BOARDS[0].name));
  const netdev = asUsage('--netdev', () => parseNetdev(options.netdev ?? 'user'));
  const mac = chosenMac(options, netdev);
  const stored = eeprom === undefined ? undefined : asUsage('--eeprom', () => readEeprom(eeprom));
  const image = stored?.image ?? factoryImage(board, mac ?? defaultMac(index));
  if (mac) storeMac(board, image, mac);

  // Watching buffers costs a copy of each frame, so it starts only where drivers are being tested.
  const testing = mode === 'faithful' || trace !== undefined;
  return {
    options,
    card: {
      board,
      linuxHash: hash === 'lenient',
      eeprom: image,
      rom: rom === undefined ? undefined : asUsage('--rom', () => readRom(rom)),
    },
    mode,
    netdev,
    partner: asUsage('--partner', () => parsePartner(options.partner ?? 'auto')),
    rules: asUsage('--rules', () =>
      selectRules(
        options.rules,
        RULE_IDS.filter((id) => testing || id !== 'buffer-changed'),
      ),
    ),
    eeprom: stored,
    pcap,
    trace,
    control,
  };
}
