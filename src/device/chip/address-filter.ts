import type { Register } from '../pci/registers.ts';
import { each, flag, type Fields } from '../pci/state.ts';
import { DIO, NetCmd } from './registers.ts';

const ADDRESS_SIZE = 6;
const ADDRESS_REGISTERS: Register[] = [DIO.Areg0, DIO.Areg1, DIO.Areg2, DIO.Areg3];
/** A token-ring frame has its access and frame control bytes before the destination. */
const TOKEN_RING_DESTINATION = 2;
/** The shortest frame that has a whole destination. */
export const MIN_ADDRESSED_FRAME = TOKEN_RING_DESTINATION + ADDRESS_SIZE;

/** Which frames the chip copies, by its DIO registers. */
export class AddressFilter {
  static readonly SAVED: Fields = { locked: each(flag) };
  /** A locked register matches nothing, so that half an address never does. */
  private readonly locked = ADDRESS_REGISTERS.map(() => true);

  constructor(private readonly dio: Buffer) {}

  lockAll(): void {
    this.locked.fill(true);
  }

  /** Call for each byte that is written to a register. */
  written(register: Register, offset: number): void {
    const index = ADDRESS_REGISTERS.indexOf(register);
    const byte = offset - register.offset;
    if (index >= 0 && (byte === 0 || byte === ADDRESS_SIZE - 1)) this.locked[index] = byte === 0;
  }

  passes(frame: Buffer): boolean {
    const { tokenRing, at } = this;
    const command = this.dio[DIO.NetCmd.offset];
    if (command & NetCmd.CAF || this.match(frame, false)) return true;
    if (this.isBroadcast(frame)) return !(command & NetCmd.NOBRX);
    const group = (frame[at] & (tokenRing ? 0x80 : 0x01)) !== 0;
    return group && this.hashes(frame.readUIntBE(at, 3) ^ frame.readUIntBE(at + 3, 3));
  }

  /** Linux hashes an Ethernet group in the wrong byte order. No chip passes a frame on that bit. */
  passesLinuxHash(frame: Buffer): boolean {
    if (this.tokenRing || !(frame[0] & 0x01) || this.isBroadcast(frame)) return false;
    return this.hashes(frame.readUIntLE(0, 3) ^ frame.readUIntLE(3, 3));
  }

  /** The first register, among the locked or the others, that holds the frame's destination. */
  match(frame: Buffer, locked: boolean): Register | undefined {
    const { dio, tokenRing, at } = this;
    for (let i = 0; i < ADDRESS_REGISTERS.length; i++) {
      const { offset } = ADDRESS_REGISTERS[i];
      if (this.locked[i] !== locked || dio.readInt16BE(offset) !== frame.readInt16BE(at)) continue;
      const wanted = dio.readInt32BE(offset + 2);
      const given = frame.readInt32BE(at + 2);
      // In a functional address each of the low 31 bits is a group of its own.
      const functional = tokenRing && dio[offset] >= 0xc0 && wanted >= 0;
      if (functional ? given >= 0 && (wanted & given) !== 0 : wanted === given) return ADDRESS_REGISTERS[i];
    }
    return undefined;
  }

  destination(frame: Buffer): string {
    return frame.toString('hex', this.at, this.at + ADDRESS_SIZE).replace(/..\B/g, '$&:');
  }

  private get tokenRing(): boolean {
    return (this.dio[DIO.NetCmd.offset] & NetCmd.TRFRAM) !== 0;
  }

  private get at(): number {
    return this.tokenRing ? TOKEN_RING_DESTINATION : 0;
  }

  private isBroadcast(frame: Buffer): boolean {
    const head = frame.readUInt16BE(this.at);
    return frame.readInt32BE(this.at + 2) === -1 && (head === 0xffff || (this.tokenRing && head === 0xc000));
  }

  /** The hash bit is the XOR of the four 6-bit groups of these 24 bits. */
  private hashes(bits: number): boolean {
    const bit = (bits ^ (bits >> 6) ^ (bits >> 12) ^ (bits >> 18)) & 0x3f;
    return (this.dio[DIO.Hash1.offset + (bit >> 3)] & (1 << (bit & 7))) !== 0;
  }
}
