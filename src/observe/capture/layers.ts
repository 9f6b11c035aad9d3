import { hex } from '../../device/pci/registers.ts';

export interface Packet {
  source: string;
  destination: string;
  protocol: string;
  info: string;
  /** A line for each protocol, outermost first. */
  layers: string[];
}

/** Text from a guest or a file, with everything that could steer a terminal spelt out. */
export function printable(text: string): string {
  return text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (character) => `\\x${hex(character.codePointAt(0) ?? 0, 2)}`);
}

export function take(bytes: Buffer, at: number, length: number): Buffer {
  if (at + length > bytes.length) throw new RangeError('past the end');
  return bytes.subarray(at, at + length);
}

export const mac = (bytes: Buffer, at: number): string =>
  take(bytes, at, 6)
    .toString('hex')
    .replace(/..(?!$)/g, '$&:');

export function add(packet: Packet, protocol: string, info: string): void {
  packet.layers.push(`${protocol}: ${info}`);
  Object.assign(packet, { protocol, info });
}
