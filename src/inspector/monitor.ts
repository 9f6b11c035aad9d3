import type { Snapshot } from '../device/board/snapshot.ts';
import { cardStatus } from '../server/control/status.ts';
import { viewChains } from '../observe/views/chains.ts';
import { Decoder } from '../observe/views/decode.ts';
import { describe, describeCode } from '../observe/views/describe.ts';
import { History, MAX_FRAMES, type Entry } from '../observe/views/history.ts';
import { decodePacket } from '../observe/capture/packet.ts';
import { bytesOf, captureOf, dropOf, type FrameEvent } from '../observe/capture/pcapng.ts';
import { tell } from '../observe/story/tell.ts';
import { Probe } from '../observe/views/probe.ts';
import { viewRegisters } from '../observe/views/registers.ts';
import type { Findings } from '../observe/rules/rules.ts';
import type { Peek } from '../device/pci/function.ts';
import type { Mode } from '../device/timing/modes.ts';
import type { FrameView, Kept, LineView, Sample, StoryView, Update } from './views.ts';

export const SAMPLE_US = 500_000;
const MAX_SAMPLES = 120;
const PCAPNG_HEADER = captureOf([], 0);
/** Where the frame begins in a pcapng packet block. */
const PACKET_DATA = 28;

function frameView({ id, event }: Entry<FrameEvent>, epoch: number): FrameView {
  const { number, time, direction, data } = event;
  const bytes = bytesOf(event);
  const block = captureOf([event], epoch).subarray(PCAPNG_HEADER.length);
  return {
    ...decodePacket(bytes),
    id,
    number,
    time,
    direction,
    drop: dropOf(event),
    length: bytes.length,
    data: Buffer.from(data).toString('base64'),
    pcapng: [block.toString('base64', 0, PACKET_DATA), block.toString('base64', PACKET_DATA + data.length)],
  };
}

/** Follows one card, running or replayed, and describes it for the page. */
export class Monitor {
  private readonly history = new History();
  private readonly decoder: Decoder;
  private readonly probe: Probe;
  private readonly samples: Sample[] = [];
  private totals?: Sample;

  constructor(
    private readonly card: { snapshot(): Snapshot },
    private readonly mode: Mode,
    private readonly peek: Peek,
    private readonly findings: Findings,
    /** Read late, since a resume moves the epoch. */
    private readonly origin: { epoch: number },
  ) {
    this.decoder = new Decoder(card.snapshot().board);
    this.probe = new Probe(this.decoder, () =>
      card.snapshot().channels.some(({ state }) => state === 'running'),
    );
  }

  observe(event: Entry['event']): void {
    this.probe.observe(event);
    // The time and the counters jump to the saved card's, which is no traffic.
    if (event.type === 'restore') [this.totals, this.samples.length] = [undefined, 0];
    if (event.type !== 'finding' || this.findings.rules.has(event.rule)) this.history.add(event);
  }

  /** Adds a point to the graphs. The first call only sets where they begin. */
  sample(time: number): void {
    const { txBytes, rxBytes, interrupts } = this.card.snapshot().counters;
    const totals: Sample = [time / 1e6, (8 * txBytes) / 1e6, (8 * rxBytes) / 1e6, interrupts];
    const [seconds, tx, rx, raised] = totals.map((total, i) => total - (this.totals ?? totals)[i]);
    this.totals = totals;
    if (seconds <= 0) return;
    this.samples.push([totals[0], tx / seconds, rx / seconds, raised / seconds]);
    if (this.samples.length > MAX_SAMPLES) this.samples.shift();
  }

  get kept(): Kept {
    const { events, frames } = this.history;
    return {
      lines: { first: events.first, count: events.count },
      frames: { first: frames.first, count: frames.count },
    };
  }

  /** `lines` and `frames` are the most of each to include. */
  update(time: number, lines: number, frames: number): Omit<Update, 'cable'> {
    const { history } = this;
    const card = this.card.snapshot();
    return {
      time,
      title: card.board.title,
      status: cardStatus(card, this.mode),
      samples: this.samples,
      registers: viewRegisters(card, this.decoder),
      chains: viewChains(card, this.peek),
      findings: this.findings.all,
      hint: this.probe.hint,
      kept: this.kept,
      lines: this.linesOf(history.events.last(lines)),
      frames: history.frames.last(frames).map((entry) => frameView(entry, this.origin.epoch)),
      pcapngHeader: PCAPNG_HEADER.toString('base64'),
    };
  }

  /** The events around a rule's first finding. */
  around(rule: string): LineView[] {
    return this.linesOf([...this.history.contexts].find(([id]) => id === rule)?.[1] ?? []);
  }

  stories(wanted: (frame: number) => boolean): Record<number, StoryView> {
    const stories: Record<number, StoryView> = {};
    for (const { event, story } of this.history.frames.last(MAX_FRAMES)) {
      if (!story || !wanted(event.number)) continue;
      const { lines, remarks } = tell(story, this.decoder);
      const steps = lines.map(({ mark, code, ...line }) => ({
        ...line,
        id: mark,
        code: code && describeCode(code),
      }));
      stories[event.number] = { steps, remarks };
    }
    return stories;
  }

  private linesOf(entries: Entry[]): LineView[] {
    return entries.map(({ id, event, code }) => ({
      id,
      time: event.time,
      ...describe(event, this.decoder),
      code: code && describeCode(code),
    }));
  }
}
