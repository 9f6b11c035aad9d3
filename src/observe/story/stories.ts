import type { CardEvent, Code, EventType } from '../../device/chip/events.ts';
import { CHANNEL_NAMES, MAX_FRAGMENTS, RX, listName } from '../../device/chip/list.ts';
import { HostCmd } from '../../device/chip/registers.ts';
import { dropOf, type FrameEvent } from '../capture/pcapng.ts';
import { ackIn, causeIn, commandIn, listCause, movesPins, type ListCause } from '../views/decode.ts';
import { Story, type Step } from './story.ts';

export type { Story };

/** No queue of the chip or the cable is longer, so only a damaged trace loses anything. */
export const MAX_QUEUE = 2048;
const MAX_STEPS = 4 * MAX_FRAGMENTS;
/** Enough to reach the sequence number of TCP or ICMP. */
const PRINTED_BYTES = 56;

/** `halt` is a Stop, a reset or an adapter check. */
type Landmark = EventType | 'halt';
/** The kind of event whose latest explains a drop. */
const CAUSES = new Map<string, Landmark>([
  ['in-reset', 'halt'],
  ['rx-stopped', 'halt'],
  ['flushed', 'halt'],
  ['no-link', 'link'],
  ['unplugged', 'cable'],
  ['loss', 'impairment'],
  ['corrupted', 'impairment'],
]);
/** The faults whose names are not those of their drops. */
const FAULT_DROPS = new Map([['crc', 'crc-error']]);

interface Channel {
  go?: Step;
  /** The transfers for the list in hand. */
  transfers: Step[];
  completed?: boolean;
  /** 0 if that list ends the chain. */
  forward?: number;
  running: boolean;
  /** Completed lists, oldest first, which is how an Ack counts them. */
  unacked: Story[];
  /** The interrupt for it that is not acknowledged yet. */
  irq?: Step;
}

function printOf({ data, fullLength = data.length }: { data: Uint8Array; fullLength?: number }): number {
  let print = fullLength;
  for (let at = Math.min(data.length, PRINTED_BYTES); at--;) print = (Math.imul(print, 31) + data[at]) | 0;
  return print;
}

function enqueue<Item>(queue: Item[], item: Item): Item | undefined {
  return queue.push(item) > MAX_QUEUE ? queue.shift() : undefined;
}

/** A part of a saved state, which nothing has checked yet. */
function partOf(state: unknown, ...path: (string | number)[]): unknown {
  return path.reduce((part, key) => (part as Record<string, unknown> | undefined)?.[key], state);
}

/** Follows every frame through a stream of events, in bounded memory. It mirrors the chip's queues. */
export class Stories {
  /** The guest's code that makes the accesses now. */
  code?: Code;
  private readonly channels = CHANNEL_NAMES.map((): Channel => ({
    transfers: [],
    running: false,
    unacked: [],
  }));
  private readonly latest = new Map<Landmark, Step>();
  private readonly faults = new Map<string, Step>();
  private rxFifo: { step: Step; print: number }[] = [];
  private txFifo: Story[] = [];
  /** The cable may yet drop these, and a loopback bring them back. */
  private readonly sent: Story[] = [];
  private received?: Story;
  /** What raised the pin, while that is up. */
  private pin?: Step;
  /** Of the latest transfer. */
  private channel = this.channels[0];
  private order = 0;

  /** `onEnd` gets each story once the card has nothing to add to it. */
  constructor(private readonly onEnd?: (story: Story) => void) {}

  /** Returns the story of a `frame` or `cableDrop` event. */
  observe(event: CardEvent, mark = 0): Story | undefined {
    const step: Step = { event, order: this.order++, mark, code: undefined };
    if (event.type === 'frame' || event.type === 'cableDrop') return this.frame(step as Step<FrameEvent>);
    if (event.type === 'access') return void this.access(step, event);
    if (event.type === 'code')
      this.code = event.place ? { place: event.place, callers: event.callers } : undefined;
    else if (event.type === 'arrival') enqueue(this.rxFifo, { step, print: printOf(event) });
    else if (event.type === 'mii' || event.type === 'eeprom')
      this.latest.set('access', { ...step, code: this.code });
    else if (event.type === 'dma') this.transfer(step, event);
    else if (event.type === 'dmaDone') this.noteForward(event.data);
    else if (event.type === 'go') this.go(event.channel);
    else if (event.type === 'irq') this.irq(step, event);
    else if (event.type === 'reset' || event.type === 'check') this.halt(step);
    else if (event.type === 'restore') this.restore(step, event.state);
    else if (event.type === 'fault') this.fault(step, event.fault);
    else if (event.type === 'finding') this.finding(step, event.subject);
    this.latest.set(event.type, step);
    return undefined;
  }

  /** Ends the stories that still wait for an Ack. */
  finish(last?: Step): void {
    for (const { unacked } of this.channels) for (const story of unacked.splice(0)) this.settle(story, last);
  }

  private access(step: Step, event: CardEvent<'access'>): void {
    step.code = this.code;
    const cause = causeIn(event);
    if (cause !== 0) this.tell('read', step, listCause(cause));
    if (!movesPins(event)) this.latest.set('access', step);
    const command = commandIn(event) ?? 0;
    if (command & HostCmd.Ad_Rst) return this.halt(step);
    if (command & HostCmd.Stop) {
      this.latest.set('halt', step);
      if (command & HostCmd.RT) this.channels[RX].running = false;
    }
    const ack = ackIn(event);
    if (!ack) return;
    const channel = this.channels[ack.channel];
    const { unacked } = channel;
    const count = ack.eoc ? unacked.filter(({ byEoc }) => byEoc).length : ack.count;
    for (const story of unacked.splice(0, count)) this.settle(story, step);
    channel.irq = undefined;
    // Those that are left are told of again.
    for (const story of ack.eoc ? [] : unacked) {
      story.otherIrq = story.irq ?? story.otherIrq;
      story.irq = story.read = undefined;
    }
  }

  private irq(step: Step, { asserted, cause }: CardEvent<'irq'>): void {
    this.pin = asserted ? step : undefined;
    if (!asserted) return;
    this.tell('irq', step, listCause(cause));
    for (const { unacked } of this.channels) for (const story of unacked) story.otherIrq ??= step;
  }

  private tell(how: 'irq' | 'read', step: Step, cause?: ListCause): void {
    if (!cause) return;
    const channel = this.channels[cause.channel];
    if (how === 'irq') channel.irq = step;
    for (const story of channel.unacked) {
      story[how] ??= step;
      // The chip announces an EOC only once it owes no EOF.
      story.byEoc ||= cause.eoc;
    }
  }

  private go(index: number): void {
    const channel = this.channels.at(index);
    if (channel) Object.assign(channel, { go: this.latest.get('access'), running: true });
  }

  private transfer(step: Step, { channel: index, purpose, data }: CardEvent<'dma'>): void {
    const channel = this.channels.at(index);
    if (!channel) return;
    this.channel = channel;
    // A status that lost the bus, or was on its way at a save, is written again and completes nothing new.
    if (purpose === 'status' && channel.completed) return;
    channel.completed = purpose === 'status';
    if (purpose === 'list') channel.transfers = [];
    if (channel.transfers.length < MAX_STEPS) channel.transfers.push(step);
    if (purpose === 'list') this.noteForward(data);
    if (purpose !== 'status') return;
    const story = new Story();
    if (index !== RX && channel.go) story.steps.push(channel.go);
    story.steps.push(...channel.transfers.splice(0));
    story.waiting = true;
    story.otherIrq = this.pin ?? channel.irq;
    channel.running = channel.forward !== 0;
    const forgotten = enqueue(channel.unacked, story);
    if (forgotten) this.settle(forgotten);
    if (index === RX) this.received = story;
    else enqueue(this.txFifo, story);
  }

  private noteForward(data?: Uint8Array): void {
    const { channel } = this;
    if (data && channel.transfers.length === 1) channel.forward = data[0] | data[1] | data[2] | data[3];
  }

  private finding(step: Step, subject: string): void {
    const { transfers } = this.channel;
    const fetch = transfers.at(0)?.event;
    if (
      fetch?.type === 'dma' &&
      transfers.length < MAX_STEPS &&
      subject === listName(fetch.channel, fetch.address)
    )
      transfers.push(step);
  }

  private fault(step: Step, fault: string): void {
    if (fault === 'clear' || this.faults.size > MAX_QUEUE) this.faults.clear();
    this.faults.set(FAULT_DROPS.get(fault) ?? fault, step);
  }

  private halt(step: Step): void {
    this.latest.set('halt', step);
    for (const channel of this.channels) Object.assign(channel, { running: false, irq: undefined });
    this.finish(step);
  }

  /** What the saved card had in hand takes its turn, with no steps from before the save. */
  private restore(step: Step, state: object): void {
    this.halt(step);
    const chip = (...path: (string | number)[]): unknown => partOf(state, 'chip', ...path);
    const stories = (count: unknown): Story[] =>
      Array.from({ length: typeof count === 'number' ? Math.min(count, MAX_QUEUE) : 0 }, () => new Story());
    this.channels.forEach((channel, index) => {
      channel.go = channel.forward = undefined;
      channel.transfers = [];
      channel.completed = chip('dma', 'channel') === index && chip('dma', 'purpose') === 'status';
      channel.unacked = stories(chip('interrupts', 'sources', index, 'eof'));
    });
    this.channels[RX].running = chip('receiver', 'channel', 'state') === 'running';
    this.pin = chip('interrupts', 'asserted') === true ? step : undefined;
    this.rxFifo = [];
    this.txFifo = stories(chip('mac', 'txFifo', 'length'));
    if (chip('transmitter', 'phase') === 'completed') this.txFifo.push(new Story());
  }

  private frame(step: Step<FrameEvent>): Story {
    const { event } = step;
    const print = printOf(event);
    const drop = dropOf(event);
    const story = event.direction === 'rx' ? this.rxStory(event, print) : this.txStory(event, print);
    story.frames.push(step);
    story.print = print;
    if (drop) this.explain(story, event, drop);
    else if (event.direction === 'tx') enqueue(this.sent, story);
    if (!story.waiting) this.settle(story, story.last);
    return story;
  }

  private rxStory(event: FrameEvent, print: number): Story {
    if (event.type === 'cableDrop') return new Story();
    const { rxFifo } = this;
    const story = (!event.drop && this.received) || new Story();
    // The MAC refuses a frame as it comes. All others leave the FIFO in order.
    const refused = event.drop !== undefined && event.drop !== 'flushed';
    if (!event.drop) this.received = undefined;
    const at = rxFifo[refused ? 'findLastIndex' : 'findIndex']((waiting) => waiting.print === print);
    const arrival = at < 0 ? undefined : refused ? rxFifo.pop() : rxFifo.splice(0, at + 1).pop();
    if (arrival) story.steps.unshift(arrival.step);
    else story.echoOf = this.sent.findLast((sent) => sent.print === print)?.frames[0].event.number;
    return story;
  }

  private txStory(event: FrameEvent, print: number): Story {
    if (event.type === 'cableDrop')
      return this.sent.findLast((sent) => sent.print === print && sent.frames.length === 1) ?? new Story();
    if (this.txFifo.length > 0) return this.txFifo.shift() as Story;
    // It was flushed before its list was complete.
    const story = new Story();
    story.steps.push(...this.channels.slice(0, RX).flatMap(({ transfers }) => transfers.splice(0)));
    return story;
  }

  private explain(story: Story, event: FrameEvent, drop: string): void {
    const { latest } = this;
    const landmark = CAUSES.get(drop);
    const finding = latest.get('finding');
    const causes = [
      landmark && latest.get(landmark),
      this.faults.get(drop),
      finding?.order === this.order - 2 ? finding : undefined,
      latest.get('access'),
    ];
    story.causes.push(...causes.filter((cause) => cause !== undefined));
    const { running, unacked } = this.channels[RX];
    if (event.direction === 'rx') story.receiver = { running, unacked: unacked.length };
  }

  private settle(story: Story, last?: Step): void {
    story.waiting = false;
    story.last = last;
    if (story.ended || story.frames.length === 0) return;
    story.ended = true;
    this.onEnd?.(story);
  }
}
