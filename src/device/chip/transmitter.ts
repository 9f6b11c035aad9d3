import { each, oneOf, part, upTo, type Fields } from '../pci/state.ts';
import type { RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import { CHANNEL, setList, idleChannel, type Channel, type Dma } from './dma.ts';
import {
  CRC_SIZE,
  FRAME,
  FrameFlag,
  MAX_ETHERNET_FRAME,
  MAX_FRAME,
  MIN_FRAME,
  crcOf,
  type Frame,
} from './frame.ts';
import type { Interrupts } from './interrupts.ts';
import { CSTAT_COMPLETE, Cstat, List, MAX_FRAGMENTS, listName } from './list.ts';
import type { Mac } from './mac.ts';
import { CheckCode, DIO, NetCmd, NetConfig } from './registers.ts';
import type { Timer } from './timeline.ts';

/** With MacSelect 1 the channel decides a frame's demand priority. Above that, its list does. */
const PRIORITY_BY_CHANNEL = 1;
const LOWEST_HIGH_PRIORITY = 4;

/** Both Tx channels, which take turns at one FIFO, a frame at a time. */
export class Transmitter {
  static readonly SAVED: Fields = {
    channels: each(CHANNEL),
    phase: oneOf('idle', 'fetched', 'gathering', 'loaded', 'completed'),
    current: oneOf(0, 1),
    list: part,
    frame: FRAME,
    fragment: upTo(MAX_FRAGMENTS),
    busWait: part,
  };
  readonly channels: Channel[] = [0, 1].map(idleChannel);
  private phase: 'idle' | 'fetched' | 'gathering' | 'loaded' | 'completed' = 'idle';
  private current = 0;
  private readonly list = new List();
  private readonly frame: Frame = { bytes: Buffer.alloc(MAX_FRAME), length: 0, flags: 0 };
  private fragment = 0;
  private readonly busWait: Timer;

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly dma: Dma,
    private readonly mac: Mac,
    private readonly interrupts: Interrupts,
    private readonly raiseCheck: RaiseCheck,
  ) {
    this.busWait = context.time.timer();
  }

  /** The one whose list is in hand, or next to be fetched. */
  get channel(): Channel {
    return this.channels[this.current];
  }

  get hasWork(): boolean {
    const { channels, phase, mac } = this;
    return (
      phase !== 'idle' ||
      mac.txFifo.frames > 0 ||
      channels[0].state === 'running' ||
      channels[1].state === 'running'
    );
  }

  /** What its transfers fill. */
  buffer(purpose: 'list' | 'data'): Buffer {
    return purpose === 'list' ? this.list.bytes : this.frame.bytes;
  }

  halt(state: 'idle' | 'stopped'): void {
    this.mac.flush('tx');
    if (this.phase === 'loaded' || this.phase === 'completed')
      this.context.account('tx', this.frame, 'flushed');
    for (const channel of this.channels) {
      channel.state = state;
      this.interrupts.flush(channel.index);
    }
    this.phase = 'idle';
    this.busWait.cancel();
  }

  /** Takes one step, with at most one transfer. Returns false if it has to wait. */
  step(): boolean {
    if (!this.dio.macRunning || this.context.faults.has('tx-hang')) return false;
    if (this.mac.send()) return true;
    switch (this.phase) {
      case 'idle':
        return this.fetch();
      case 'fetched':
        return this.checkSize();
      case 'gathering':
        return this.gather();
      case 'loaded':
        return this.complete();
      case 'completed':
        // Only now, with the status in memory, so that nothing can answer a frame that the driver thinks unsent.
        this.phase = 'idle';
        this.mac.txFifo.push(this.frame);
        this.mac.send();
        return true;
    }
  }

  private fetch(): boolean {
    this.current = this.channels[1].state === 'running' ? 1 : 0;
    if (this.channel.state !== 'running') return false;
    this.busWait.delay(this.context.timeFor('txList'));
    if (this.busWait.running) return false;
    this.phase = 'fetched';
    this.dma.fetch(this.channel, this.list, this.list.bytes.length);
    return true;
  }

  private checkSize(): boolean {
    const { list, channel } = this;
    const total = list.capacity(list.fragments());
    if (total !== list.size || total === 0) {
      this.context.report(
        'size-mismatch',
        this.name(),
        `its size is ${list.size} and its buffers hold ${total} bytes`,
      );
      this.raiseCheck(CheckCode.List, channel.index, 0);
      return false;
    }
    this.frame.length = this.fragment = 0;
    this.phase = 'gathering';
    return this.gather();
  }

  private gather(): boolean {
    const { list, frame } = this;
    if (frame.length === list.size) return this.finishFrame();
    const at = frame.length;
    const fragment = this.fragment++;
    frame.length += list.count(fragment);
    this.dma.move(this.channel, false, list.address(fragment), frame.bytes, at, frame.length - at);
    return true;
  }

  private finishFrame(): boolean {
    const { list, frame, context } = this;
    const macSelect = this.dio.registers.get(DIO.NetConfig) & NetConfig.MacSelect;
    const urgent =
      macSelect === PRIORITY_BY_CHANNEL
        ? this.channel.index === 1
        : (list.cstat & Cstat.Priority) >= LOWEST_HIGH_PRIORITY;
    frame.flags = macSelect !== 0 && urgent ? FrameFlag.HIGH_PRIORITY : 0;
    if (list.cstat & Cstat.Pass_CRC && frame.length > CRC_SIZE) {
      frame.length -= CRC_SIZE;
      frame.flags |=
        FrameFlag.HAS_CRC | (frame.bytes.readInt32LE(frame.length) === crcOf(frame) ? 0 : FrameFlag.BAD_CRC);
    }
    if (!this.dio.has(DIO.NetCmd, NetCmd.TRFRAM)) {
      if (frame.length < MIN_FRAME)
        context.report('unpadded-frame', this.name(), `its frame has ${frame.length} bytes`);
      if (frame.length > MAX_ETHERNET_FRAME)
        context.report('oversize-frame', this.name(), `its frame has ${frame.length} bytes`);
    }
    this.phase = 'loaded';
    return this.complete();
  }

  /** A list is complete once the FIFO has its frame, whatever the wire then does. */
  private complete(): boolean {
    const { list, channel } = this;
    if (!this.mac.hasTxRoom(this.frame.length)) return false;
    const last = list.forward === 0;
    const cstat =
      CSTAT_COMPLETE |
      (list.cstat & (Cstat.Pass_CRC | Cstat.Priority)) |
      (last && this.dio.modern ? Cstat.EOC : 0);
    this.phase = 'completed';
    if (!this.dma.complete(channel, cstat, list.size)) return false;
    if (last) channel.state = 'ended';
    else setList(this.context, channel, list.forward);
    this.interrupts.post(channel.index, last, this.dma.busy);
    return true;
  }

  private name(): string {
    return listName(this.channel.index, this.channel.list);
  }
}
