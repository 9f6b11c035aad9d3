import type { Card } from '../board/card.ts';
import type { Channel } from '../chip/dma.ts';
import type { CardEvent } from '../chip/events.ts';
import { CHANNEL_NAMES, Cstat, LIST, List, RX } from '../chip/list.ts';
import { HOST } from '../chip/registers.ts';
import { hex } from '../pci/registers.ts';
import { checkName, describeBuffers } from './describe.ts';
import { peekList, type Peek } from './memory.ts';

const MAX_DONE = 32;
const MAX_AHEAD = 64;

export interface ListView {
  address: string;
  /** `done` is completed by the chip. `unread` lies ahead of it, but is still marked complete. */
  owner: 'done' | 'chip' | 'unread';
  current: boolean;
  detail: string;
}

export interface ChainView {
  name: string;
  moving: boolean;
  /** What the channel is doing, or why it is not. */
  state: string;
  lists: ListView[];
  /** What follows the last list. */
  end: string;
}

/** What keeps a channel from moving frames, if anything does. */
function obstacle({ chip, context }: Card, { index, state }: Channel): string | undefined {
  if (chip.interrupts.checked)
    return `Halted by adapter check ${checkName(chip.host.peek(HOST.CH_PARM.offset))}; it needs Ad_Rst`;
  if (state === 'idle') return 'Not started since the last reset';
  if (state === 'stopped') return 'Stopped by command';
  if (state === 'ended') return 'At the end of its chain; it needs GO';
  if (!chip.config.busMaster) return 'Stalled: bus mastering is off';
  if (!chip.dio.macRunning) return 'Stalled: the MAC is in reset';
  if (index === RX)
    return chip.receiver.phase === 'waiting' ? 'A frame waits for the driver to return lists' : undefined;
  if (context.faults.has('tx-hang')) return 'Hung by an injected fault';
  return chip.mac.congested ? 'Waiting: the backend is full' : undefined;
}

/** Each channel's chain: the lists just completed, from events, and those ahead, from guest memory. */
export class Chains {
  private readonly done = CHANNEL_NAMES.map((): { address: number; cstat: number; size: number }[] => []);

  constructor(
    private readonly card: Card,
    private readonly peek: Peek,
  ) {}

  observe({ purpose, channel, address, data }: CardEvent<'dma'>): void {
    const done = this.done.at(channel);
    if (purpose !== 'status' || !data || !done) return;
    done.push({
      address: address - LIST.CSTAT.offset,
      cstat: data[0] | (data[1] << 8),
      size: data[2] | (data[3] << 8),
    });
    if (done.length > MAX_DONE) done.shift();
  }

  view(): ChainView[] {
    const { card } = this;
    return [...card.chip.transmitter.channels, card.chip.receiver.channel].map((channel) => {
      const behind = this.done[channel.index].map(({ address, cstat, size }): ListView => ({
        address: hex(address),
        owner: 'done',
        current: false,
        detail: `CSTAT ${hex(cstat, 4)}, ${size} bytes`,
      }));
      const { lists, end } = channel.state === 'running' ? this.ahead(channel) : { lists: [], end: '' };
      // A list that has been used again is shown only in its latest place.
      const all = [...behind, ...lists];
      const state = obstacle(card, channel);
      return {
        name: CHANNEL_NAMES[channel.index],
        moving: state === undefined,
        state: state ?? 'Running',
        lists: all.filter(({ address }, i) => all.findLastIndex((list) => list.address === address) === i),
        end,
      };
    });
  }

  private ahead({ index, list: first }: Channel): Pick<ChainView, 'lists' | 'end'> {
    const lists: ListView[] = [];
    for (let address = first; lists.length < MAX_AHEAD;) {
      const name = hex(address);
      if (lists.some((seen) => seen.address === name)) return { lists, end: `back to ${name}` };
      const list = peekList(this.card, this.peek, index, address, new List());
      lists.push({
        address: name,
        owner: list && list.cstat & Cstat.Frm_Cmp ? 'unread' : 'chip',
        current: address === first,
        detail: list
          ? `forward ${hex(list.forward)}, CSTAT ${hex(list.cstat, 4)}, buffers ${describeBuffers(list).join(' ')}`
          : '',
      });
      if (!list) return { lists, end: 'the rest is in memory that cannot be seen from here' };
      if (list.forward === 0) return { lists, end: 'end' };
      address = list.forward - (list.forward % 8);
    }
    return { lists, end: 'and more' };
  }
}
