import type { Card } from '../board/card.ts';
import type { CardEvent } from '../chip/events.ts';
import { CHANNEL_NAMES, Cstat, LIST, RX, listName, listSize, type List } from '../chip/list.ts';
import { hex } from '../pci/registers.ts';
import { peekList, type Peek } from './memory.ts';

/** Lists watched ahead of the chip on each channel. */
const MAX_WATCHED = 64;

/** Stretches of memory that must stay as they are, each with its address. */
type Snapshot = { address: number; bytes: Buffer }[];

/**
 * The `buffer-changed` rule. The chip owns a list from GO, or from being linked in, until it completes it.
 * Each list is copied when it is first seen to be owned, and compared whenever the chip reads it.
 */
export class BufferWatch {
  private readonly chains = CHANNEL_NAMES.map(() => ({ lists: new Map<number, Snapshot>(), tail: 0 }));

  constructor(
    private readonly card: Card,
    private readonly peek: Peek,
  ) {
    card.context.stream.subscribe(['go', 'dma'], (event) => this.follow(event));
  }

  private follow(event: CardEvent<'go' | 'dma'>): void {
    const { lists } = this.chains[event.channel];
    if (event.type === 'go') {
      lists.clear();
      this.watchFrom(event.channel, event.list);
    } else if (event.purpose === 'status') {
      lists.delete(event.address - LIST.CSTAT.offset);
    } else if (event.purpose === 'list') {
      this.compare(event.channel, event.address);
      const next = lists.has(event.address)
        ? this.peek(this.chains[event.channel].tail, 4)?.readUInt32LE(0)
        : event.address;
      if (next) this.watchFrom(event.channel, next - (next % 8));
    }
  }

  private watchFrom(channel: number, first: number): void {
    const chain = this.chains[channel];
    for (let address = first; address !== 0 && chain.lists.size < MAX_WATCHED && !chain.lists.has(address);) {
      const list = peekList(this.card, this.peek, channel, address);
      // In a closed ring, a list that is marked complete is still the driver's.
      if (!list || list.cstat & Cstat.Frm_Cmp) return;
      chain.lists.set((chain.tail = address), this.snapshot(channel, address, list));
      address = list.forward - (list.forward % 8);
    }
  }

  private snapshot(channel: number, address: number, list: List): Snapshot {
    const fragments = list.fragments();
    const from = channel === RX ? listSize(0) : LIST.Size.offset;
    const snapshot = [{ address: address + from, bytes: list.bytes.subarray(from, listSize(fragments)) }];
    if (channel === RX || list.capacity(fragments) !== list.size) return snapshot;
    for (let fragment = 0; fragment < fragments; fragment++) {
      const bytes = this.peek(list.address(fragment), list.count(fragment));
      if (bytes) snapshot.push({ address: list.address(fragment), bytes });
    }
    return snapshot;
  }

  private compare(channel: number, list: number): void {
    const snapshot = this.chains[channel].lists.get(list) ?? [];
    for (const { address, bytes } of snapshot) {
      const now = this.peek(address, bytes.length);
      if (!now || now.equals(bytes)) continue;
      const changed = address + bytes.findIndex((byte, i) => byte !== now[i]);
      this.card.context.report(
        'buffer-changed',
        listName(channel, list),
        `the byte at ${hex(changed)} changed before the list was complete`,
      );
      snapshot.length = 0;
    }
  }
}
