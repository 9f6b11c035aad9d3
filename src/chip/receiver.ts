import type { RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import { aim, idleChannel, type Channel, type Dma } from './dma.ts';
import { FrameFlag } from './frame.ts';
import type { Interrupts } from './interrupts.ts';
import { CSTAT_COMPLETE, Cstat, List, MAX_FRAGMENTS, RX, listName, listSize } from './list.ts';
import { CheckCode, DIO, NetConfig } from './registers.ts';
import type { RxFifo } from './rx-fifo.ts';
import type { Timer } from './timeline.ts';

/** While a frame waits for its list, the list is read again after a quarter of the wait so far, within these. */
const MIN_RETRY_US = 50;
const MAX_RETRY_US = 50_000;

/** The Rx channel, which moves frames from the FIFO into lists. */
export class Receiver {
  readonly channel: Channel = idleChannel(RX);
  phase: 'idle' | 'opening' | 'fetched' | 'waiting' | 'scattering' = 'idle';
  private readonly list = new List();
  private fragmentLimit = MAX_FRAGMENTS;
  private fragment = 0;
  private moved = 0;
  private readonly retry: Timer;
  private waitingSince = 0;
  private deliveredAt = -Infinity;

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly dma: Dma,
    private readonly fifo: RxFifo,
    private readonly interrupts: Interrupts,
    private readonly raiseCheck: RaiseCheck,
  ) {
    this.retry = context.time.timer();
  }

  get hasWork(): boolean {
    return this.channel.state === 'running' && (this.fifo.frames > 0 || this.phase === 'opening');
  }

  /** GO reads the first list at once, so a bad address is found without waiting for a frame. */
  open(): void {
    this.phase = 'opening';
  }

  /** The driver may have returned lists. */
  nudge(): void {
    this.retry.cancel();
  }

  halt(state: 'idle' | 'stopped'): void {
    while (this.fifo.frames > 0) this.context.account('rx', this.fifo.shift(), 'flushed');
    this.channel.state = state;
    this.phase = 'idle';
    this.retry.cancel();
  }

  /** Takes one step, with at most one transfer. Returns false if it has to wait. */
  step(): boolean {
    if (!this.hasWork) return false;
    switch (this.phase) {
      case 'opening':
        return this.fetch('idle');
      case 'idle':
        this.waitingSince = this.context.time.now;
        return !this.waitForPoller() && this.fetch('fetched');
      case 'waiting':
        return !this.retry.running && this.fetch('fetched');
      case 'fetched':
        return !this.waitForList() && this.checkRoom();
      case 'scattering':
        return this.scatter();
    }
  }

  private get unacked(): boolean {
    return this.interrupts.sources[RX].eof > 0;
  }

  private fetch(nextPhase: 'idle' | 'fetched'): boolean {
    this.phase = nextPhase;
    this.fragmentLimit = this.dio.has(DIO.NetConfig, NetConfig.OneFrag) ? 1 : MAX_FRAGMENTS;
    this.dma.fetch(this.channel, this.list, listSize(this.fragmentLimit));
    return true;
  }

  /** With interrupts off, frames come one at a time, as they would on a quiet network. */
  private waitForPoller(): boolean {
    const left = this.deliveredAt + this.context.policy.pollerWait - this.context.time.now;
    if (this.interrupts.enabled || !this.unacked || left <= 0) return false;
    this.retry.start(left);
    return true;
  }

  /** A list still marked complete is unread. The last list is worth keeping while more are about to follow it. */
  private waitForList(): boolean {
    const { policy, time } = this.context;
    const waited = time.now - this.waitingSince;
    const unread = (this.list.cstat & Cstat.Frm_Cmp) !== 0;
    const moreToCome = this.list.forward === 0 && this.unacked && waited < policy.lastListWait;
    if (unread && !policy.waitsForDriver)
      this.context.report('rx-list-overwritten', this.name(), 'it was still marked complete');
    if (!policy.waitsForDriver || !(unread || moreToCome)) return false;
    this.phase = 'waiting';
    if (this.unacked) this.interrupts.batching.release(RX);
    this.retry.start(Math.min(MAX_RETRY_US, Math.max(MIN_RETRY_US, Math.floor(waited / 4))));
    return true;
  }

  private checkRoom(): boolean {
    const { size } = this.fifo.head;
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
    const { bytes, size } = this.fifo.head;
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
    const { size, flawed, flags } = this.fifo.head;
    const last = list.forward === 0;
    const cstat =
      CSTAT_COMPLETE |
      (last && this.dio.modern ? Cstat.EOC : 0) |
      (flawed ? Cstat.Rx_Error : 0) |
      (flags & FrameFlag.HIGH_PRIORITY ? Cstat.DP_pr : 0);
    this.phase = 'idle';
    if (!this.dma.complete(channel, cstat, size)) return false;
    context.account('rx', this.fifo.shift());
    this.deliveredAt = context.time.now;
    if (last) channel.state = 'ended';
    else aim(context, channel, list.forward);
    this.interrupts.post(RX, last, this.dma.busy);
    return true;
  }

  private name(): string {
    return listName(RX, this.channel.list);
  }
}
