import { hex, masksOf, registerTable } from '../pci/registers.ts';
import { memory, type Fields } from '../pci/state.ts';

/** The DMA channels, by the index that the model uses for them. */
export const CHANNEL_NAMES = ['Tx0', 'Tx1', 'Rx'] as const;
export const RX = 2;

export const LIST = registerTable({
  Forward: { offset: 0, width: 4, about: 'The next list, or 0 at the end of the chain' },
  CSTAT: {
    offset: 4,
    width: 2,
    about: 'Request and completion status',
    fields: { Frm_Cmp: 14, EOC: 11, Rx_Error: 10, Pass_CRC: 9, DP_pr: 8, Priority: [2, 0] },
  },
  Size: { offset: 6, width: 2, about: 'Frame size' },
});
export const Cstat = masksOf(LIST.CSTAT);
export const CSTAT_COMPLETE = 0x7000;

const HEADER_SIZE = 8;
const FRAGMENT_SIZE = 8;
export const MAX_FRAGMENTS = 10;

export function listSize(fragments: number): number {
  return HEADER_SIZE + FRAGMENT_SIZE * fragments;
}

/** Names a list in findings and traces. */
export function listName(channel: number, address: number): string {
  return `${CHANNEL_NAMES[channel]} list ${hex(address)}`;
}

/** A copy of one list: a forward pointer, a status, a size, and up to ten buffers. */
export class List {
  static readonly SAVED: Fields = { bytes: memory };
  constructor(readonly bytes: Buffer = Buffer.alloc(listSize(MAX_FRAGMENTS))) {}

  get forward(): number {
    return this.bytes.readUInt32LE(LIST.Forward.offset);
  }

  get cstat(): number {
    return this.bytes.readUInt16LE(LIST.CSTAT.offset);
  }

  get size(): number {
    return this.bytes.readUInt16LE(LIST.Size.offset);
  }

  count(fragment: number): number {
    return this.bytes.readInt32LE(listSize(fragment)) & 0x7fffffff;
  }

  address(fragment: number): number {
    return this.bytes.readUInt32LE(listSize(fragment) + 4);
  }

  /** How many buffers are in use. Bit 31 of a count or a zero count ends them; what follows may be junk. */
  fragments(limit = (this.bytes.length - HEADER_SIZE) / FRAGMENT_SIZE): number {
    for (let fragment = 0; fragment < limit; fragment++) {
      if (this.count(fragment) === 0) return fragment;
      if (this.bytes.readInt32LE(listSize(fragment)) < 0) return fragment + 1;
    }
    return limit;
  }

  capacity(fragments: number): number {
    let total = 0;
    for (let fragment = 0; fragment < fragments; fragment++) total += this.count(fragment);
    return total;
  }
}
