import type { Card } from '../../device/board/card.ts';
import { MAX_UNACKED } from '../../device/chip/interrupts.ts';
import { LIST, RX } from '../../device/chip/list.ts';
import type { Peek } from '../../device/pci/function.ts';
import { ackIn } from '../views/decode.ts';

const MAX_LISTS = MAX_UNACKED + 1;

/**
 * Notes how long the chains are, until the returned function is called. A driver adds to a chain in memory alone,
 * which no other event shows. It frees Rx lists before an Ack, and a Tx list matters once the card fetches it.
 */
export function watchChains({ context, gauges }: Card, peek: Peek): () => void {
  const forward = Buffer.alloc(LIST.Forward.width);
  const note = (channel: number, first: number, unread: number): void => {
    let lists = 0;
    let address = first;
    do {
      if (!peek(address, forward, forward.length)) return;
      address = forward.readUInt32LE(0);
    } while (++lists < MAX_LISTS && address !== 0 && address !== first);
    // A ring also leads through the lists that still hold frames.
    context.events.chain?.({ channel, lists: address === first ? Math.max(0, lists - unread) : lists });
  };
  return context.stream.subscribe(['go', 'dma', 'access'], (event) => {
    if (event.type === 'go') note(event.channel, event.list, 0);
    else if (event.type === 'dma') {
      if (event.purpose === 'list' && event.channel !== RX) note(event.channel, event.address, 0);
    } else {
      const ack = ackIn(event);
      if (ack?.channel !== RX || gauges.rxList === undefined) return;
      note(RX, gauges.rxList, Math.max(0, gauges.rxUnacked - (ack.eoc ? 0 : ack.count)));
    }
  });
}
