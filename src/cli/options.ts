import type { Options } from 'yargs';
import type { CardOptions } from '../server/adapter/settings.ts';

const text = (describe: string, defaultDescription?: string) =>
  ({ type: 'string', requiresArg: true, describe, defaultDescription }) as const satisfies Options;

export const RULES_OPTION = text('Rule checks to turn on or off, such as all,no-dio-before-go');

/** Checked by the adapter, so that the test API gives the same errors. */
export const CARD_OPTIONS = {
  board: text('A name or vvvv:dddd from "thunderlan boards"', 'netelligent-embedded'),
  mac: text('The MAC address', '52:54:00:54:4c:01'),
  netdev: text("user, passt, tap, socket, stream, dgram or none, in QEMU's -netdev syntax", 'user'),
  mode: text('fast, to boot things, or faithful, to test drivers', 'fast'),
  hash: text("The multicast filter: chip, or lenient, which also takes Linux's wrong hash", 'lenient'),
  partner: text('The link partner: auto, auto:10half+10full, 100half…', 'auto'),
  eeprom: text('Keep the EEPROM in this file, or read it from this hex dump'),
  rom: text('An option ROM image'),
  pcap: text('Capture frames to a pcapng file, a FIFO or -'),
  trace: text('Record all that the card does to a file'),
  rules: RULES_OPTION,
  control: text('Listen for "thunderlan ctl" on this socket'),
  inspect: text('Serve the inspector page on this loopback port; 0 picks one'),
  'log-level': text('debug, info, warn, error or silent'),
};

export const SLOT_OPTIONS = {
  bus: text("The id of the PCI bridge that the card is behind, as for QEMU's -device"),
  addr: text("The card's PCI slot", 'the first that is free'),
};

export const QEMU_OPTION = { qemu: text('The QEMU program to use') };
export const KERNEL_OPTION = {
  kernel: text(
    '6.1, 6.12, newest, 686, or the path of a vmlinuz, a build tree or an unpacked package',
    '6.12',
  ),
};
export const JSON_OPTION = { json: { type: 'boolean', describe: 'Print JSON' } } as const;
export const requiredText = (describe: string) => ({ ...text(describe), demandOption: true }) as const;
export { text as optionalText };

/** What is given once, however many cards there are. */
export interface CommandArguments {
  inspect?: string;
  logLevel?: string;
}

export interface CardArguments extends Omit<CardOptions, 'mode' | 'hash'>, CommandArguments {
  mode?: string;
  hash?: string;
}
