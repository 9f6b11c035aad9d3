import type { Snapshot } from '../../device/board/snapshot.ts';
import type { Channel } from '../../device/chip/dma.ts';
import { CHANNEL_NAMES, Cstat, List, RX } from '../../device/chip/list.ts';
import { CONFIG, DIO, NetCmd, NetConfig } from '../../device/chip/registers.ts';
import { PciCommand } from '../../device/pci/config-space.ts';
import type { Peek } from '../../device/pci/function.ts';
import { hex, valueIn } from '../../device/pci/registers.ts';
import { checkName, describeBuffers } from './describe.ts';
import { peekList } from '../memory.ts';

const MAX_AHEAD = 64;

export interface ListView {
  address: string;
  /** `done` is completed by the chip. `unread` lies ahead of it, but is just as the chip completed it. */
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
function obstacle(card: Snapshot, { index, state }: Channel): string | undefined {
  if (card.check !== undefined) return `Halted by adapter check ${checkName(card.check)}; it needs Ad_Rst`;
  if (state === 'idle') return 'Not started since the last reset';
  if (state === 'stopped') return 'Stopped by command';
  if (state === 'ended') return 'At the end of its chain; it needs GO';
  if (!(valueIn(card.config, CONFIG.Command) & PciCommand.Master)) return 'Stalled: bus mastering is off';
  if (!(valueIn(card.dio, DIO.NetCmd) & NetCmd.NRESET)) return 'Stalled: the MAC is in reset';
  if (index === RX) return undefined;
  if ('tx-hang' in card.faults) return 'Hung by an injected fault';
  return card.congested ? 'Waiting: the backend is full' : undefined;
}

function behind({ completed, completions }: Channel): ListView[] {
  return completed.map((_, i) => {
    const { address, cstat, size } = completed[(completions + i) % completed.length];
    return {
      address: hex(address),
      owner: 'done',
      current: false,
      detail: `CSTAT ${hex(cstat, 4)}, ${size} bytes`,
    };
  });
}

function ahead(
  { dio }: Snapshot,
  peek: Peek,
  { index, state, list: first, completed }: Channel,
): Pick<ChainView, 'lists' | 'end'> {
  const lists: ListView[] = [];
  if (state !== 'running') return { lists, end: '' };
  const oneFragment = index === RX && (valueIn(dio, DIO.NetConfig) & NetConfig.OneFrag) !== 0;
  for (let address = first; lists.length < MAX_AHEAD;) {
    const name = hex(address);
    if (lists.some((seen) => seen.address === name)) return { lists, end: `back to ${name}` };
    const list = peekList(peek, address, oneFragment, new List());
    // A driver need not clear Frm_Cmp in a list that it hands back.
    const sizes = completed.filter((done) => done.address === address).map(({ size }) => size);
    const untouched = list && list.cstat & Cstat.Frm_Cmp && (sizes.length === 0 || sizes.includes(list.size));
    lists.push({
      address: name,
      owner: untouched ? 'unread' : 'chip',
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

/** Each channel's chain: the lists just completed, and those ahead of the chip in guest memory. */
export function viewChains(card: Snapshot, peek: Peek): ChainView[] {
  return card.channels.map((channel) => {
    const { lists, end } = ahead(card, peek, channel);
    const all = [...behind(channel), ...lists];
    const state = obstacle(card, channel);
    return {
      name: CHANNEL_NAMES[channel.index],
      moving: state === undefined,
      state: state ?? 'Running',
      // A list that has been used again is shown only in its latest place.
      lists: all.filter(({ address }, i) => all.findLastIndex((list) => list.address === address) === i),
      end,
    };
  });
}
