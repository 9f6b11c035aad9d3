import { AUTOLOAD_ADDRESS, autoloadChecksum } from '../chip/pci-config.ts';
import type { Board, Maker } from './catalogue.ts';
import { MAC_SIZE, RECORDS, type EepromRecord, type MacPlace } from './eeprom-records.ts';

export const EEPROM_SIZE = 256;

const runsOf = (bytes: Record<number, number[]> = {}): [number, number[]][] =>
  Object.entries(bytes).map(([at, run]) => [Number(at), run]);

const holds = (image: Uint8Array, at: number, run: number[]): boolean =>
  run.every((byte, i) => image[at + i] === byte);

const isPresent = (image: Uint8Array, { marks }: EepromRecord): boolean =>
  runsOf(marks).every(([at, run]) => holds(image, at, run));

/** An EEPROM as it leaves the factory. */
export function factoryImage(board: Board, mac: Uint8Array): Buffer {
  const image = Buffer.alloc(EEPROM_SIZE, 0xff);
  const identity = Buffer.of(0, 0, 0, 0, board.pciRevision, board.subclass, board.minGnt, board.maxLat);
  identity.writeUInt16LE(board.vendor, 0);
  identity.writeUInt16LE(board.device, 2);
  image.set([...identity, autoloadChecksum(identity)], AUTOLOAD_ADDRESS);
  for (const { marks, settings, checksum } of RECORDS[board.maker]) {
    for (const [at, run] of [...runsOf(marks), ...runsOf(settings)]) image.set(run, at);
    if (checksum) image.set(checksum.of(image), checksum.at);
  }
  storeMac(board, image, mac);
  return image;
}

function macAddresses({ macOffset, macSwapped }: MacPlace): number[] {
  return Array.from({ length: MAC_SIZE }, (_, i) => macOffset + (macSwapped ? i ^ 1 : i));
}

/** Stores it wherever the board has it, and renews the checksums over it. */
export function storeMac(board: Board, image: Uint8Array, mac: Uint8Array): void {
  const store = (place: MacPlace): void =>
    macAddresses(place).forEach((address, i) => (image[address] = mac[i]));
  store(board);
  for (const record of RECORDS[board.maker]) {
    if (!record.mac || !isPresent(image, record)) continue;
    store(record.mac);
    if (record.checksum) image.set(record.checksum.of(image), record.checksum.at);
  }
}

export function storedMac(place: MacPlace, image: Uint8Array): string {
  return macAddresses(place)
    .map((address) => image[address].toString(16).padStart(2, '0'))
    .join(':');
}

export interface RecordReport {
  name: string;
  at: number;
  bytes: number[];
  /** Left out if the record has none, or is missing. */
  checksumHolds?: boolean;
  /** Why its maker's driver would fail on it. */
  problem?: string;
}

export function checkRecords(maker: Maker, image: Uint8Array): RecordReport[] {
  return RECORDS[maker].map((record) => {
    const { name, at, length, checksum } = record;
    const report = { name, at, bytes: [...image.subarray(at, at + length)] };
    if (!isPresent(image, record)) return { ...report, problem: 'is missing' };
    const checksumHolds =
      checksum && holds(image, checksum.at, checksum.of(image).slice(0, checksum.checked));
    return {
      ...report,
      checksumHolds,
      problem: checksumHolds === false ? 'has a wrong checksum' : record.flaw?.(image),
    };
  });
}
