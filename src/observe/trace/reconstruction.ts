import { Card } from '../../device/board/card.ts';
import { NO_LINK } from '../../device/board/negotiation.ts';
import type { Snapshot } from '../../device/board/snapshot.ts';
import { countFrame, zeroCounters } from '../../device/chip/context.ts';
import { idleChannel, noteCompletion, type Channel } from '../../device/chip/dma.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import type { Fault } from '../../device/chip/faults.ts';
import { CHANNEL_NAMES, RX } from '../../device/chip/list.ts';
import { HostCmd } from '../../device/chip/registers.ts';
import { commandIn } from '../views/decode.ts';
import { fetchedList, withFetchedLists } from './fetched-lists.ts';
import type { TraceReader } from './reader.ts';
import { VOID, feedAccess, guarded } from './replay.ts';

/** The faults that no frame uses up, so that a card which sees no frames has them right. */
const LASTING: readonly Fault[] = ['tx-hang', 'dead-eeprom', 'dead-phy', 'slow-phy', 'clear'];

/**
 * The card of a trace that does not replay, such as one that an earlier model made. Channels, link and totals are
 * read off the recorded events. The registers come from a card that gets the accesses but moves no frame.
 */
export class Reconstruction {
  onEvent?: (event: CardEvent) => void;
  private readonly card: Card;
  private readonly recorded: Pick<Snapshot, 'channels' | 'counters' | 'link' | 'check'> = {
    channels: CHANNEL_NAMES.map((_, index) => idleChannel(index)),
    counters: zeroCounters(),
    link: NO_LINK,
  };
  private readonly forwards = CHANNEL_NAMES.map(() => 0);
  private now = 0;

  constructor(private readonly trace: TraceReader) {
    this.card = guarded(trace, () => new Card(trace.header, { ...VOID, now: () => this.now }));
  }

  snapshot(): Snapshot {
    return { ...this.card.snapshot(), ...structuredClone(this.recorded) };
  }

  /** Runs to the given time in microseconds, or the end. */
  run(until = Infinity): void {
    for (const event of withFetchedLists(this.trace.events())) {
      if (event.time > until) return;
      this.now = event.time;
      guarded(this.trace, () => this.follow(event));
      this.onEvent?.(event);
    }
  }

  private follow(event: CardEvent): void {
    const { card, recorded } = this;
    if (event.type === 'access') this.access(event);
    else if (event.type === 'dma') this.transfer(event);
    else if (event.type === 'cable') card.plug(event.partner);
    else if (event.type === 'congestion') card.setCongested(event.congested);
    else if (event.type === 'fault' && LASTING.includes(event.fault)) card.inject(event.fault, event.count);
    else if (event.type === 'frame')
      countFrame(recorded.counters, event.direction, event.data.length, event.drop);
    else if (event.type === 'irq') recorded.counters.interrupts += Number(event.asserted);
    else if (event.type === 'link') recorded.link = { speed: event.speed, fullDuplex: event.fullDuplex };
    else if (event.type === 'go')
      Object.assign(recorded.channels[event.channel], { state: 'running', list: event.list });
    else if (event.type === 'check') {
      recorded.counters.adapterChecks++;
      this.halt(event.word);
    } else if (event.type === 'restore') {
      card.restore(event.state);
      const { channels, counters, link, check } = card.snapshot();
      Object.assign(recorded, { channels, counters, link, check });
    } else if (event.type === 'reset') {
      card.reset();
      this.halt();
    }
  }

  private access(event: CardEvent<'access'>): void {
    const command = commandIn(event);
    if (command === undefined) return feedAccess(this.card, event);
    feedAccess(this.card, {
      ...event,
      value: (command & ~(HostCmd.GO | HostCmd.Count)) >>> (8 * event.offset),
    });
    if (command & HostCmd.Ad_Rst) return this.halt();
    const stopped = ({ index }: Channel): boolean => (index === RX) === ((command & HostCmd.RT) !== 0);
    if (command & HostCmd.Stop)
      for (const channel of this.recorded.channels.filter(stopped)) channel.state = 'stopped';
  }

  private transfer(event: CardEvent<'dma'>): void {
    const channel = this.recorded.channels[event.channel];
    const forward = (this.forwards[event.channel] =
      fetchedList(event)?.forward ?? this.forwards[event.channel]);
    if (event.purpose === 'list') Object.assign(channel, { state: 'running', list: event.address });
    if (event.purpose !== 'status' || !event.data) return;
    const status = Buffer.from(event.data);
    noteCompletion(channel, status.readUInt16LE(0), status.readUInt16LE(2));
    if (forward === 0) channel.state = 'ended';
    else channel.list = forward;
  }

  private halt(check?: number): void {
    this.recorded.check = check;
    for (const channel of this.recorded.channels) channel.state = 'idle';
  }
}
