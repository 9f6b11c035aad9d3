import { cardStatus } from '../adapter/status.ts';
import { viewChains } from '../observe/chain-view.ts';
import { Decoder } from '../observe/decode.ts';
import { describe } from '../observe/describe.ts';
import { History, MAX_FRAMES, type Entry } from '../observe/history.ts';
import type { Peek } from '../observe/memory.ts';
import { decodePacket } from '../observe/packet.ts';
import { bytesOf, captureOf, dropOf, type FrameEvent } from '../observe/pcapng.ts';
import { viewRegisters } from '../observe/register-view.ts';
import type { Replay } from '../observe/replay.ts';
import type { Findings } from '../observe/rules.ts';
import type { FrameView, LineView, Sample, Update } from './views.ts';

export const SAMPLE_US = 500_000;
const MAX_SAMPLES = 120;

function frameView({ id, event }: Entry<FrameEvent>): FrameView {
  const { time, direction, data } = event;
  const bytes = bytesOf(event);
  return {
    ...decodePacket(bytes),
    id,
    time,
    direction,
    drop: dropOf(event),
    length: bytes.length,
    data: Buffer.from(data).toString('base64'),
  };
}

/** Follows one card, running or replayed, and describes it for the page. */
export class Monitor {
  private readonly history = new History();
  private readonly decoder: Decoder;
  private readonly samples: Sample[] = [];
  private totals: Sample = [0, 0, 0, 0];

  constructor(
    private readonly card: Replay['card'],
    private readonly peek: Peek,
    private readonly findings: Findings,
    private readonly epoch: number,
  ) {
    this.decoder = new Decoder(card.spec.board);
  }

  observe(event: Entry['event']): void {
    if (event.type !== 'finding' || this.findings.rules.has(event.rule)) this.history.add(event);
  }

  /** Adds a point to the graphs. */
  sample(time: number): void {
    const { txBytes, rxBytes, interrupts } = this.card.context.counters;
    const totals: Sample = [time / 1e6, (8 * txBytes) / 1e6, (8 * rxBytes) / 1e6, interrupts];
    const [seconds, tx, rx, raised] = totals.map((total, i) => total - this.totals[i]);
    this.totals = totals;
    this.samples.push([totals[0], tx / seconds, rx / seconds, raised / seconds]);
    if (this.samples.length > MAX_SAMPLES) this.samples.shift();
  }

  /** `limit` is the most lines, and the most frames, to include. */
  update(time: number, limit: number): Update {
    const { card, history } = this;
    return {
      time,
      title: card.spec.board.title,
      status: cardStatus(card),
      samples: this.samples,
      registers: viewRegisters(card, this.decoder),
      chains: viewChains(card, this.peek),
      findings: this.findings.all,
      lines: this.linesOf(history.events.last(limit)),
      frames: history.frames.last(limit).map(frameView),
    };
  }

  /** The events around a rule's first finding. */
  around(rule: string): LineView[] {
    return this.linesOf([...this.history.contexts].find(([id]) => id === rule)?.[1] ?? []);
  }

  capture(): Buffer {
    return captureOf(
      this.history.frames.last(MAX_FRAMES).map(({ event }) => event),
      this.epoch,
    );
  }

  private linesOf(entries: Entry[]): LineView[] {
    return entries.map(({ id, event }) => ({ id, time: event.time, ...describe(event, this.decoder) }));
  }
}
