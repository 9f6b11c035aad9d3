import type { Card } from '../../device/board/card.ts';
import type { CardEvent, RuleId } from '../../device/chip/events.ts';
import type { Sink } from '../sink.ts';
import { seconds } from '../views/columns.ts';
import { Decoder } from '../views/decode.ts';
import { describe } from '../views/describe.ts';
import { FRAME_EVENTS, captureHeader, dropComment, writePacket, type FrameEvent } from './pcapng.ts';

const REMARKS = ['fault', 'impairment', 'check', 'cable', 'link', 'finding'] as const;
/** For one packet. The rest are counted. */
const MAX_REMARKS = 20;
/** A packet that is no frame: an Ethernet header from and to nobody, with the type for local experiments. */
const MARKER = { data: Buffer.from('00000000000000000000000088b5', 'hex') };

/**
 * A capture in which a frame's place is its number, and the time since the first packet is the card's time. It only
 * ever appends, for those who read it live, so a remark is a comment on the packet that follows it.
 */
export class Capture {
  private readonly decoder: Decoder;
  private epoch = 0;
  private packets = 0;
  /** Of the last packet. */
  private time = 0;
  private remarks: string[] = [];
  private remarkCount = 0;
  private remarkTime = 0;

  constructor(
    private readonly card: Card,
    private readonly sink: Sink,
    private readonly rules: ReadonlySet<RuleId>,
  ) {
    this.decoder = new Decoder(card.spec.board);
  }

  /** Captures until the returned function is called. `epoch` is the Unix time of the card's time 0, in microseconds. */
  start(epoch: number): () => void {
    const { stream } = this.card.context;
    if (this.sink.empty) {
      this.sink.write(captureHeader());
      this.packets = 0;
    }
    // A pipe's reader keeps the packets that it has, and counts time from the first.
    if (this.packets === 0) {
      this.epoch = epoch;
      this.time = 0;
      this.takeRemarks();
    }
    const stops = [
      stream.subscribe(FRAME_EVENTS, (event) => this.addFrame(event)),
      stream.subscribe(REMARKS, (event) => this.addRemark(event)),
    ];
    return () => stops.forEach((stop) => stop());
  }

  /** Remarks that no frame has followed get a packet of their own. */
  finish(): void {
    if (this.remarkCount === 0 || !this.fillUpTo(this.card.context.stream.nextFrame)) return;
    this.write(MARKER, this.remarkTime, [
      'no frame: what happened after the last one',
      ...this.takeRemarks(),
    ]);
  }

  private addFrame(event: FrameEvent): void {
    if (!this.fillUpTo(event.number)) return;
    const comments = dropComment(event);
    if (this.remarkCount > 0) comments.push(...this.takeRemarks());
    this.write(event, event.time, comments);
  }

  private addRemark(event: CardEvent): void {
    if (event.type === 'finding' && !this.rules.has(event.rule)) return;
    this.remarkTime = event.time;
    if (++this.remarkCount > MAX_REMARKS) return;
    this.remarks.push(`at ${seconds(event.time)} s: ${describe(event, this.decoder).text}`);
  }

  private takeRemarks(): string[] {
    const { remarks, remarkCount } = this;
    [this.remarks, this.remarkCount] = [[], 0];
    return remarkCount > MAX_REMARKS ? [...remarks, `and ${remarkCount - MAX_REMARKS} more`] : remarks;
  }

  /** Holds the places of frames that were missed, so that later ones keep their numbers. False while the reader is slow. */
  private fillUpTo(number: number): boolean {
    if (this.packets === 0) this.write(MARKER, 0, ["no frame: the card's time 0"]);
    while (!this.sink.backedUp) {
      if (this.packets + 1 >= number) return true;
      this.write(MARKER, this.time, ['not captured']);
    }
    return false;
  }

  private write(packet: Parameters<typeof writePacket>[1], time: number, comments: string[]): void {
    writePacket(this.sink, packet, this.epoch + time, comments);
    this.packets++;
    this.time = time;
  }
}
