import type { Maker } from './catalogue.ts';

export const MAC_SIZE = 6;

export interface MacPlace {
  macOffset: number;
  macSwapped: boolean;
}

/** A stretch of the EEPROM that its maker's driver reads. */
export interface EepromRecord {
  name: string;
  at: number;
  length: number;
  /** Bytes by their address. Without `marks` the record is not there; `settings` are the factory's, and may differ. */
  marks?: Record<number, number[]>;
  settings?: Record<number, number[]>;
  mac?: MacPlace;
  /** Only the first `checked` bytes of a checksum matter to the driver. */
  checksum?: { at: number; of(image: Uint8Array): number[]; checked?: number };
  /** What else is wrong with it. */
  flaw?(image: Uint8Array): string | undefined;
}

/** A shift register with taps at bits 15, 11, 8 and 6, stored low byte first. */
export function compaqCrc(bytes: Uint8Array): number[] {
  let state = 1;
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      const feedback = (byte >> bit) ^ (state >> 15) ^ (state >> 11) ^ (state >> 8) ^ (state >> 6);
      state = ((state << 1) | (feedback & 1)) & 0xffff;
    }
  }
  return [state & 0xff, state >> 8];
}

/** The byte that brings every other one of the six before it to a sum of 0. */
const balance = (image: Uint8Array, at: number): number =>
  -(image[at] + image[at + 2] + image[at + 4]) & 0xff;

/** In NetConfig's high byte, of which TI's driver takes the rest from the EEPROM. */
const RX_CRC = 0x10;

const TI_SETTINGS = { 0x70: [0x00, 0x22], 0x74: [0x40], 0x7f: [0x06] };

export const RECORDS: Record<Maker, EepromRecord[]> = {
  Compaq: [
    {
      name: 'board',
      at: 0x00,
      length: 7,
      marks: { 0x00: [0xd1, 0x03, 0x00], 0x06: [0x78] },
      // TI's DOS driver can be told to take a Compaq board, and loses long frames if it finds its own bytes blank.
      settings: { 0x03: [0x6a], ...TI_SETTINGS },
      checksum: { at: 0x04, of: (image) => compaqCrc(image.subarray(0x00, 0x04)) },
    },
    {
      name: 'address',
      at: 0x80,
      length: 12,
      marks: { 0x80: [0x82, 0x08, 0x00] },
      settings: { 0x8b: [0x78] },
      mac: { macOffset: 0x83, macSwapped: false },
      checksum: { at: 0x89, of: (image) => compaqCrc(image.subarray(0x83, 0x89)) },
    },
  ],
  Olicom: [
    { name: 'options', at: 0xd1, length: 14, settings: { 0xd1: [0, 0, 0, 0, 0, 0x22, 0], 0xde: [0x01] } },
    {
      name: 'address',
      at: 0xf8,
      length: 8,
      mac: { macOffset: 0xf8, macSwapped: true },
      checksum: { at: 0xfe, of: (image) => [balance(image, 0xf8), balance(image, 0xf9)], checked: 1 },
    },
  ],
  TI: [
    {
      name: 'settings',
      at: 0x70,
      length: 16,
      settings: TI_SETTINGS,
      flaw: (image) =>
        image[0x7f] & RX_CRC ? 'turns RxCRC on, so frames arrive 4 bytes too long' : undefined,
    },
    { name: 'address', at: 0x83, length: MAC_SIZE, mac: { macOffset: 0x83, macSwapped: false } },
  ],
};
