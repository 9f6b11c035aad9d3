import type { Card } from '../../device/board/card.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { MAX_FRAME } from '../../device/chip/frame.ts';
import { CHANNEL_NAMES, Cstat, LIST, List, RX, listName, listSize } from '../../device/chip/list.ts';
import type { Peek } from '../../device/pci/function.ts';
import { hex } from '../../device/pci/registers.ts';
import { peekList } from '../memory.ts';

/** Lists watched ahead of the chip on each channel. */
const MAX_WATCHED = 64;
const USUAL_SIZE = 1536;

/** A copy of memory that must not change. */
interface Copy {
  address: number;
  length: number;
  bytes: Buffer;
}

/**
 * The `buffer-changed` rule. The chip owns a list from GO, or from being linked in, until it completes it.
 * Each list is copied when it is first seen to be owned, and compared whenever the chip reads it.
 */
export class BufferWatch {
  private readonly chains = CHANNEL_NAMES.map(() => ({ lists: new Map<number, Copy[]>(), tail: 0 }));
  private readonly spare: Copy[] = [];
  private readonly list = new List();
  private readonly now = Buffer.alloc(MAX_FRAME);

  constructor(
    private readonly card: Card,
    private readonly peek: Peek,
  ) {
    card.context.stream.subscribe(['go', 'dma'], (event) => this.follow(event));
    card.context.stream.subscribe(['restore'], () => this.chains.forEach(({ lists }) => lists.clear()));
  }

  private follow(event: CardEvent<'go' | 'dma'>): void {
    const { lists, tail } = this.chains[event.channel];
    if (event.type === 'go') {
      for (const list of lists.keys()) this.release(lists, list);
      this.watchFrom(event.channel, event.list);
    } else if (event.purpose === 'status') {
      this.release(lists, event.address - LIST.CSTAT.offset);
    } else if (event.purpose === 'list') {
      this.compare(event.channel, event.address);
      if (!lists.has(event.address)) this.watchFrom(event.channel, event.address);
      else if (this.peek(tail, this.now, LIST.Forward.width))
        this.watchFrom(event.channel, this.now.readUInt32LE(0));
    }
  }

  private release(lists: Map<number, Copy[]>, list: number): void {
    for (const copy of lists.get(list) ?? []) this.spare.push(copy);
    lists.delete(list);
  }

  private watchFrom(channel: number, pointer: number): void {
    const chain = this.chains[channel];
    const oneFragment = channel === RX && this.card.gauges.oneFragment;
    for (let next = pointer; next !== 0 && chain.lists.size < MAX_WATCHED; next = this.list.forward) {
      const address = next - (next % 8);
      const list = !chain.lists.has(address) && peekList(this.peek, address, oneFragment, this.list);
      // In a closed ring, a list that is marked complete is still the driver's.
      if (!list || list.cstat & Cstat.Frm_Cmp) return;
      chain.lists.set((chain.tail = address), this.snapshot(channel, address, list));
    }
  }

  private snapshot(channel: number, address: number, list: List): Copy[] {
    const fragments = list.fragments();
    const from = channel === RX ? listSize(0) : LIST.Size.offset;
    const snapshot = [this.copy(address + from, listSize(fragments) - from)];
    if (channel === RX || list.capacity(fragments) !== list.size) return snapshot;
    for (let fragment = 0; fragment < fragments; fragment++)
      snapshot.push(this.copy(list.address(fragment), list.count(fragment)));
    return snapshot;
  }

  /** What cannot be seen is kept as an empty copy. */
  private copy(address: number, length: number): Copy {
    const copy = this.spare.pop() ?? { address, length, bytes: Buffer.alloc(USUAL_SIZE) };
    if (copy.bytes.length < length) copy.bytes = Buffer.alloc(length);
    copy.address = address;
    copy.length = this.peek(address, copy.bytes, length) ? length : 0;
    return copy;
  }

  private compare(channel: number, list: number): void {
    const { now } = this;
    for (const { address, length, bytes } of this.chains[channel].lists.get(list) ?? []) {
      if (!this.peek(address, now, length) || now.compare(bytes, 0, length, 0, length) === 0) continue;
      const changed = address + bytes.findIndex((byte, i) => byte !== now[i]);
      this.card.context.report(
        'buffer-changed',
        listName(channel, list),
        `the byte at ${hex(changed)} changed before the list was complete`,
      );
      return this.release(this.chains[channel].lists, list);
    }
  }
}
