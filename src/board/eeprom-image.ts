import { AUTOLOAD_ADDRESS, autoloadChecksum } from '../chip/pci-config.ts';
import { OTHER_SUBCLASS } from '../chip/registers.ts';
import type { Board } from './catalogue.ts';

export const EEPROM_SIZE = 256;
const MAC_SIZE = 6;

/** An EEPROM as it leaves the factory, but for the MAC address. */
export function factoryImage(board: Board): Buffer {
  const image = Buffer.alloc(EEPROM_SIZE, 0xff);
  const identity = Buffer.of(0, 0, 0, 0, board.revision, OTHER_SUBCLASS, 0, 0);
  identity.writeUInt16LE(board.vendor, 0);
  identity.writeUInt16LE(board.device, 2);
  image.set([...identity, autoloadChecksum(identity)], AUTOLOAD_ADDRESS);
  return image;
}

function macAddresses({ macOffset, macSwapped }: Board): number[] {
  return Array.from({ length: MAC_SIZE }, (_, i) => macOffset + (macSwapped ? i ^ 1 : i));
}

export function storeMac(board: Board, image: Uint8Array, mac: Uint8Array): void {
  macAddresses(board).forEach((address, i) => (image[address] = mac[i]));
}

export function storedMac(board: Board, image: Uint8Array): string {
  return macAddresses(board)
    .map((address) => image[address].toString(16).padStart(2, '0'))
    .join(':');
}
