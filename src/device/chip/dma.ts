import type { DmaBus } from '../pci/function.ts';
import { hex } from '../pci/registers.ts';
import {
  count,
  dword,
  fields,
  flag,
  listOf,
  memory,
  oneOf,
  upTo,
  word,
  type Fields,
  type Shape,
} from '../pci/state.ts';
import type { RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import type { DmaPurpose } from './events.ts';
import { LIST, RX, listName, type List } from './list.ts';
import { CheckCode, CheckWord } from './registers.ts';

/** A channel's place in its chain. */
export interface Channel {
  readonly index: number;
  /** `ended` is at a forward pointer of 0, `stopped` by command. */
  state: 'idle' | 'running' | 'ended' | 'stopped';
  /** The list in hand, or the next to fetch. */
  list: number;
  /** How many lists it has completed, and the latest of them in a ring. They are only for looking at. */
  completions: number;
  readonly completed: { address: number; cstat: number; size: number }[];
}

const REMEMBERED_LISTS = 32;

export const CHANNEL: Shape = fields({
  state: oneOf('idle', 'running', 'ended', 'stopped'),
  list: dword,
  completions: count,
  completed: listOf(fields({ address: dword, cstat: word, size: word }), REMEMBERED_LISTS),
});

export function idleChannel(index: number): Channel {
  return { index, state: 'idle', list: 0, completions: 0, completed: [] };
}

export function noteCompletion(channel: Channel, cstat: number, size: number): void {
  const done = (channel.completed[channel.completions++ % REMEMBERED_LISTS] ??= { address: 0, cstat, size });
  done.address = channel.list;
  done.cstat = cstat;
  done.size = size;
}

/** A list address as the chip takes it, from CH_PARM or a forward pointer. */
export function setList(context: Context, channel: Channel, address: number): void {
  const misalignment = address % 8;
  channel.list = address - misalignment;
  if (misalignment === 0) return;
  context.report(
    'misaligned-list',
    listName(channel.index, address),
    `the chip reads it at ${hex(channel.list)}`,
  );
}

/**
 * The one bus master. A transfer ends at once on shared memory and later by message, and a channel cannot
 * tell: it starts a transfer as the last act of a step, and gets its next step once that has ended well.
 */
export class Dma {
  static readonly SAVED: Fields = {
    state: oneOf('free', 'pending', 'last', 'orphaned', 'cut', 'owed'),
    status: memory,
    channel: upTo(RX),
    list: dword,
    purpose: oneOf('list', 'data', 'status'),
    writing: flag,
    address: dword,
    at: word,
    length: word,
  };
  /**
   * The states of a transfer that has not ended well:
   * - `pending`: the bus has it;
   * - `last`: likewise, but its channel has been stopped, so it is never made again;
   * - `cut`: the chip has lost the bus in the middle of it;
   * - `owed`: it was cut, and is made again when the bus is back;
   * - `orphaned`: nobody wants it any more, and the bus has yet to let go of it.
   */
  private state: 'free' | 'pending' | 'last' | 'orphaned' | 'cut' | 'owed' = 'free';
  private readonly status = Buffer.alloc(4);

  // The latest transfer.
  private channel = 0;
  private list = 0;
  private purpose: DmaPurpose = 'list';
  private writing = false;
  private address = 0;
  private bytes: Buffer = this.status;
  private at = 0;
  private length = 0;

  constructor(
    private readonly context: Context,
    private readonly bus: DmaBus,
    private readonly raiseCheck: RaiseCheck,
  ) {}

  get busy(): boolean {
    return this.state !== 'free';
  }

  /** Reads the first `length` bytes of the channel's list. */
  fetch(channel: Channel, list: List, length: number): void {
    this.transfer(channel, 'list', false, channel.list, list.bytes, 0, length);
  }

  move(channel: Channel, write: boolean, address: number, bytes: Buffer, at: number, length: number): void {
    this.transfer(channel, 'data', write, address, bytes, at, length);
  }

  /** Writes CSTAT and size in one cycle, so the driver never sees one without the other. False if it failed. */
  complete(channel: Channel, cstat: number, size: number): boolean {
    noteCompletion(channel, cstat, size);
    this.status.writeUInt16LE(cstat, 0);
    this.status.writeUInt16LE(size, 2);
    return this.transfer(channel, 'status', true, channel.list + LIST.CSTAT.offset, this.status, 0, 4);
  }

  abandon(): void {
    if (this.state === 'pending' || this.state === 'last') this.bus.cancel();
    this.state = this.state === 'free' || this.state === 'owed' ? 'free' : 'orphaned';
  }

  /** Stop lets a transfer end that the bus has in hand, but none of those channels' begins again. */
  stop(rx: boolean): void {
    if ((this.channel === RX) !== rx || this.state === 'last') return;
    if (this.state === 'pending') this.state = 'last';
    else this.abandon();
  }

  loseBus(): void {
    if (this.state === 'last') this.abandon();
    if (this.state !== 'pending') return;
    this.bus.cancel();
    this.state = 'cut';
  }

  /** The bus that had the transfer is gone, and will never end it. */
  restored(bufferOf: (channel: number, purpose: 'list' | 'data') => Buffer | undefined): void {
    const bytes = this.purpose === 'status' ? this.status : bufferOf(this.channel, this.purpose);
    const wanted = ['pending', 'cut', 'owed'].includes(this.state);
    this.state = wanted && bytes && this.at + this.length <= bytes.length ? 'owed' : 'free';
    this.bytes = bytes ?? this.status;
  }

  /** Call while the chip has the bus. */
  retryOwed(): void {
    if (this.state === 'owed') this.start();
  }

  finish(succeeded: boolean): void {
    const { state } = this;
    const hasData = succeeded && !this.writing;
    this.context.events.dmaDone?.({ succeeded, data: hasData ? this.data() : undefined });
    this.state = state === 'cut' ? 'owed' : 'free';
    if (!succeeded && (state === 'pending' || state === 'last' || state === 'cut')) this.abort();
  }

  private transfer(
    channel: Channel,
    purpose: DmaPurpose,
    write: boolean,
    address: number,
    bytes: Buffer,
    at: number,
    length: number,
  ): boolean {
    this.channel = channel.index;
    this.list = channel.list;
    this.purpose = purpose;
    this.writing = write;
    this.address = address;
    this.bytes = bytes;
    this.at = at;
    this.length = length;
    if (address === 0) this.report('null-address');
    return this.start();
  }

  private start(): boolean {
    const { channel, purpose, writing: write, address, bytes, at, length } = this;
    const result = write
      ? this.bus.write(address, bytes, at, length)
      : this.bus.read(address, bytes, at, length);
    const withData = write ? purpose === 'status' : result === 'done';
    this.context.events.dma?.({
      channel,
      purpose,
      write,
      address,
      length,
      result,
      data: withData ? this.data() : undefined,
    });
    this.state = result === 'pending' ? 'pending' : 'free';
    if (result === 'abort') this.abort();
    return result !== 'abort';
  }

  private data(): Buffer {
    return this.bytes.subarray(this.at, this.at + this.length);
  }

  private abort(): void {
    this.report('dma-outside-ram');
    const fields = (this.purpose === 'data' ? 0 : CheckWord.List) | (this.writing ? 0 : CheckWord.Read);
    this.raiseCheck(CheckCode.MasterAbort, this.channel, fields);
  }

  private report(rule: 'null-address' | 'dma-outside-ram'): void {
    const what = `${this.purpose === 'data' ? 'buffer' : this.purpose} ${this.writing ? 'write' : 'read'}`;
    this.context.report(
      rule,
      listName(this.channel, this.list),
      `${what} of ${this.length} bytes at address ${hex(this.address)}`,
    );
  }
}
