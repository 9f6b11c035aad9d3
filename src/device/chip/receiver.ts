import { oneOf, part, upTo, word, type Fields } from '../pci/state.ts';
import type { RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import { CHANNEL, setList, idleChannel, type Channel, type Dma } from './dma.ts';
import { FilledLists } from './filled-lists.ts';
import { FrameFlag } from './frame.ts';
import type { Interrupts } from './interrupts.ts';
import { CSTAT_COMPLETE, Cstat, List, MAX_FRAGMENTS, RX, listName, listSize } from './list.ts';
import { CheckCode, DIO, IntDis, NetConfig } from './registers.ts';
import type { Mac } from './mac.ts';

/** The Rx channel, which moves frames from the FIFO into lists. */
export class Receiver {
  static readonly SAVED: Fields = {
    channel: CHANNEL,
    phase: oneOf('idle', 'opening', 'fetched', 'scattering'),
    list: part,
    fragmentLimit: oneOf(1, MAX_FRAGMENTS),
    fragment: upTo(MAX_FRAGMENTS),
    moved: word,
    filled: part,
  };
  readonly channel: Channel = idleChannel(RX);
  private phase: 'idle' | 'opening' | 'fetched' | 'scattering' = 'idle';
  private readonly list = new List();
  private fragmentLimit = MAX_FRAGMENTS;
  private fragment = 0;
  private moved = 0;
  private readonly filled = new FilledLists();

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly dma: Dma,
    private readonly mac: Mac,
    private readonly interrupts: Interrupts,
    private readonly raiseCheck: RaiseCheck,
  ) {}

  get hasWork(): boolean {
    return this.channel.state === 'running' && (this.mac.rxFifo.frames > 0 || this.phase === 'opening');
  }

  /** What its transfers fill or empty. */
  buffer(purpose: 'list' | 'data'): Buffer | undefined {
    const { rxFifo } = this.mac;
    return purpose === 'list' ? this.list.bytes : rxFifo.frames > 0 ? rxFifo.head.bytes : undefined;
  }

  /** GO reads the first list at once, so a bad address is found without waiting for a frame. */
  open(): void {
    this.phase = 'opening';
    this.filled.sinceGo = 0;
  }

  /** Whether the channel's next list, which reads as given, holds a frame that the driver has not taken. */
  isUnread(list?: List): boolean {
    const { filled } = this;
    // With no EOFs there are no Acks to go by.
    const untaken = this.dio.has(DIO.INTDIS, IntDis.RxEOF) ? filled.sinceGo : this.interrupts.sources[RX].eof;
    return filled.untouched(untaken, this.channel.list, list);
  }

  halt(state: 'idle' | 'stopped'): void {
    this.mac.flush('rx');
    this.channel.state = state;
    this.phase = 'idle';
  }

  /** Takes one step, with at most one transfer. Returns false if it has to wait. */
  step(): boolean {
    if (!this.hasWork) return false;
    switch (this.phase) {
      case 'opening':
        return this.fetch('idle');
      case 'idle':
        return this.fetch('fetched');
      case 'fetched':
        return this.checkRoom();
      case 'scattering':
        return this.scatter();
    }
  }

  private fetch(nextPhase: 'idle' | 'fetched'): boolean {
    this.phase = nextPhase;
    this.fragmentLimit = this.dio.has(DIO.NetConfig, NetConfig.OneFrag) ? 1 : MAX_FRAGMENTS;
    this.dma.fetch(this.channel, this.list, listSize(this.fragmentLimit));
    return true;
  }

  private checkRoom(): boolean {
    if (this.isUnread(this.list))
      this.context.report('rx-list-overwritten', this.name(), 'its last frame was not taken yet');
    const { size } = this.mac.rxFifo.head;
    const room = this.list.capacity(this.list.fragments(this.fragmentLimit));
    if (size > room) {
      this.context.report(
        'rx-buffer-too-small',
        this.name(),
        `its buffers hold ${room} bytes and the frame has ${size}`,
      );
      this.raiseCheck(CheckCode.List, RX, 0);
      return false;
    }
    this.moved = this.fragment = 0;
    this.phase = 'scattering';
    return this.scatter();
  }

  private scatter(): boolean {
    const { bytes, size } = this.mac.rxFifo.head;
    const { list, moved } = this;
    if (moved === size) return this.complete();
    const fragment = this.fragment++;
    const length = Math.min(list.count(fragment), size - moved);
    this.moved += length;
    this.dma.move(this.channel, true, list.address(fragment), bytes, moved, length);
    return true;
  }

  private complete(): boolean {
    const { list, channel, context } = this;
    const { size, flawed, flags } = this.mac.rxFifo.head;
    const last = list.forward === 0;
    const cstat =
      CSTAT_COMPLETE |
      (last && this.dio.modern ? Cstat.EOC : 0) |
      (flawed ? Cstat.Rx_Error : 0) |
      (flags & FrameFlag.HIGH_PRIORITY ? Cstat.DP_pr : 0);
    this.phase = 'idle';
    if (!this.dma.complete(channel, cstat, size)) return false;
    this.filled.add(channel.list, list.forward, size);
    context.account('rx', this.mac.rxFifo.shift());
    if (last) channel.state = 'ended';
    else setList(context, channel, list.forward);
    this.interrupts.post(RX, last, this.dma.busy);
    return true;
  }

  private name(): string {
    return listName(RX, this.channel.list);
  }
}
