import type { Gauges } from '../board/gauges.ts';
import { Cstat, List, listSize } from '../chip/list.ts';
import type { Peek } from '../pci/function.ts';
import { time, type Fields } from '../pci/state.ts';

/**
 * Why a frame had better not come now:
 * - `full`: the last one is still in the FIFO;
 * - `behind`: the driver has frames to take, and either polls or has not handed the next list back;
 * - `marked`: the next list is acknowledged but still marked complete, so the driver may be reading it;
 * - `last-list`: the chain is at its end, and the driver is about to extend it.
 */
export const OBSTACLES = ['full', 'behind', 'marked', 'last-list'] as const;
export type Obstacle = (typeof OBSTACLES)[number];

/** A driver need not clear the mark. If it has cleared none for this long, the mark is taken to mean nothing. */
export const MARK_US = 5000;

/** Looks at the driver's lists from outside the chip. */
export class Room {
  static readonly SAVED: Fields = { markedSince: time };
  private readonly list = new List(Buffer.alloc(listSize(0)));
  private markedSince = Infinity;

  constructor(
    private readonly gauges: Gauges,
    private readonly peek: Peek,
  ) {}

  obstacle(now: number): Obstacle | undefined {
    const { gauges, list } = this;
    const { listening, rxFifoInUse, rxUnacked, interruptsOn, rxList } = gauges;
    if (!listening) return undefined;
    if (rxFifoInUse) return 'full';
    // A driver that polls may be one, like iPXE's, that loses frames which come back to back.
    if (rxUnacked > 0 && !interruptsOn) return 'behind';
    if (rxList === undefined) return rxUnacked > 0 ? 'last-list' : undefined;
    if (!this.look(rxList)) return rxUnacked > 0 && gauges.rxListUnread() ? 'behind' : undefined;
    if (!(list.cstat & Cstat.Frm_Cmp)) this.markedSince = Infinity;
    else if (gauges.rxListUnread(list)) return 'behind';
    else if (now < (this.markedSince = Math.min(this.markedSince, now)) + MARK_US) return 'marked';
    return list.forward === 0 && rxUnacked > 0 ? 'last-list' : undefined;
  }

  /** The size of the next Tx frame if its list is the last of the chain, or else 0. */
  get lastTxSize(): number {
    return this.look(this.gauges.txList) && this.list.forward === 0 ? this.list.size : 0;
  }

  private look(address: number | undefined): boolean {
    return address !== undefined && this.peek(address, this.list.bytes, this.list.bytes.length);
  }
}
