import type { CardEvent } from '../../device/chip/events.ts';
import { CHANNEL_NAMES, RX } from '../../device/chip/list.ts';
import { HostCmd } from '../../device/chip/registers.ts';
import { Stories, type Story } from '../story/stories.ts';
import type { TraceReader } from '../trace/reader.ts';
import { Decoder, commandIn, movesPins } from '../views/decode.ts';
import { causeName, describe, describeCode, madeByCode } from '../views/describe.ts';
import { Calls, GRAIN, PROCESS, Track, rounded, type Emit } from './tracks.ts';

const DMA_TRACKS = CHANNEL_NAMES.map((name) => `DMA ${name}`);
// prettier-ignore
const TRACKS = [
  'Wire in', 'Received frames', 'Wire out', ...DMA_TRACKS, 'Interrupt line', 'Registers', 'Driver functions',
  'MII and EEPROM', 'Link and faults', 'Findings',
];
/** The preamble, the CRC and the gap. */
const WIRE_OVERHEAD = 24;
/** How long something is drawn that takes the model no time. */
const INSTANT_US = 1;

function trackOf(event: CardEvent): string | undefined {
  switch (event.type) {
    case 'arrival':
      return 'Wire in';
    case 'frame':
      return event.direction === 'tx' ? 'Wire out' : 'Received frames';
    case 'cableDrop':
      return event.direction === 'tx' ? 'Wire out' : 'Wire in';
    case 'go':
    case 'dma':
      return DMA_TRACKS.at(event.channel);
    case 'irq':
      return 'Interrupt line';
    case 'access':
      return movesPins(event) ? undefined : 'Registers';
    case 'mii':
    case 'eeprom':
      return 'MII and EEPROM';
    case 'finding':
      return 'Findings';
    default:
      return ['link', 'cable', 'fault', 'impairment', 'check', 'reset', 'restore'].includes(event.type)
        ? 'Link and faults'
        : undefined;
  }
}

function haltedBy(event: CardEvent): number[] {
  const command = event.type === 'access' ? (commandIn(event) ?? 0) : 0;
  if (event.type === 'reset' || event.type === 'check' || command & HostCmd.Ad_Rst) return [0, 1, RX];
  return command & HostCmd.Stop ? (command & HostCmd.RT ? [RX] : [0, 1]) : [];
}

/** Turns a card's events into a viewer's records. */
class Exporter {
  private readonly tracks: Map<string | undefined, Track>;
  private readonly calls: Calls;
  private readonly stories = new Stories((story) => this.flow(story));
  /** Unknown until the trace has a `chain` note. */
  private readonly lists: (number | undefined)[] = CHANNEL_NAMES.map(() => undefined);
  private speed = 0;
  private now = 0;

  constructor(
    private readonly decoder: Decoder,
    private readonly emit: Emit,
  ) {
    emit({ ph: 'M', pid: PROCESS, name: 'process_name', args: { name: decoder.board.name } });
    this.tracks = new Map(TRACKS.map((name, i) => [name, new Track(PROCESS + 1 + i, name, emit)]));
    this.calls = new Calls(this.tracks.get('Driver functions') as Track);
  }

  observe(event: CardEvent): void {
    const track = this.tracks.get(trackOf(event));
    if (track ?? (event.type === 'access' || event.type === 'chain'))
      this.now = rounded(Math.max(event.time, this.now + GRAIN));
    this.stories.observe(event, this.now);
    if (event.type === 'access') this.calls.access(this.now, this.stories.code);
    if (event.type === 'link') this.speed = event.speed;
    this.count(event);
    if (track) this.draw(track, event);
  }

  finish(): void {
    this.stories.finish();
    this.calls.end();
    for (const track of this.tracks.values()) track.end(this.now + INSTANT_US);
  }

  private draw(track: Track, event: CardEvent): void {
    const { now: ts, speed } = this;
    if (event.type === 'irq')
      return event.asserted
        ? track.begin({ name: causeName(event.cause), ts, dur: Infinity })
        : track.end(ts);
    const code = madeByCode(event) ? this.stories.code : undefined;
    const onWire =
      event.type === 'arrival' || (event.type === 'frame' && event.direction === 'tx' && !event.drop);
    track.begin({
      name: describe(event, this.decoder).text,
      ts,
      dur: onWire && speed > 0 ? (8 * (event.data.length + WIRE_OVERHEAD)) / speed : INSTANT_US,
      args: code && { code: describeCode(code) },
    });
  }

  private count(event: CardEvent): void {
    if (event.type === 'chain') this.setLists(event.channel, event.lists);
    else if (event.type === 'dma' && event.purpose === 'status') {
      const lists = this.lists.at(event.channel);
      if (lists) this.setLists(event.channel, lists - 1);
    } else for (const channel of haltedBy(event)) if (this.lists[channel]) this.setLists(channel, 0);
  }

  private setLists(channel: number, lists: number): void {
    if (channel > RX || this.lists[channel] === lists) return;
    this.lists[channel] = lists;
    const name = `${channel === RX ? 'Free' : 'Queued'} ${CHANNEL_NAMES[channel]}`;
    this.emit({ ph: 'C', pid: PROCESS, name, ts: this.now, args: { lists } });
  }

  private flow(story: Story): void {
    const { number } = story.frames[0].event;
    const steps = story.allSteps.filter(({ event }) => trackOf(event) !== undefined);
    if (steps.length < 2) return;
    steps.forEach(({ event, mark }, i) => {
      const ph = i === 0 ? 's' : i === steps.length - 1 ? 'f' : 't';
      const tid = this.tracks.get(trackOf(event))?.id;
      this.emit({
        ph,
        pid: PROCESS,
        tid,
        cat: 'card',
        name: `frame ${number}`,
        id: number,
        ts: mark,
        bp: 'e',
      });
    });
  }
}

/** A trace in the Trace Event Format, a piece at a time. What comes before any damage is still a whole document. */
export function* traceEvents(trace: TraceReader): Generator<string> {
  let text = '{"traceEvents":[';
  let separator = '';
  const exporter = new Exporter(new Decoder(trace.header.board), (record) => {
    text += `${separator}\n${JSON.stringify(record)}`;
    separator = ',';
  });
  try {
    for (const event of trace.events()) {
      exporter.observe(event);
      if (text.length < 1 << 16) continue;
      yield text;
      text = '';
    }
  } finally {
    exporter.finish();
    yield `${text}\n]}\n`;
  }
}
