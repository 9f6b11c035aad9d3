import type { InterruptLine } from '../pci/function.ts';
import { count, each, fields, flag, part, type Fields } from '../pci/state.ts';
import type { RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import { CHANNEL_NAMES, RX } from './list.ts';
import { CheckCode, CheckWord, DIO, IntDis, IntType } from './registers.ts';
import { StormWatch, typeOf } from './storm-watch.ts';
import type { Timer } from './timeline.ts';

const PACING_TICK_US = 4;
export const MAX_UNACKED = 1023;
const CHECK_VECTOR = 1;
const RX_BIT = 2;
const EOC_BIT = 4;

/** One channel's pending interrupts. */
export interface ListSource {
  /** Completed frames that are not yet acknowledged. */
  eof: number;
  /** Likewise for ends of chains. */
  eoc: number;
  threshold: number;
  /** The chain has ended, so EOFs below the threshold are due. */
  flush: boolean;
  /** The newest completion is still on its way to memory, and must not be announced before it. */
  inFlight: boolean;
}

const quietSource = (): ListSource => ({ eof: 0, eoc: 0, threshold: 1, flush: false, inFlight: false });
const hostInt = (type: number, vector = 0): number => (vector << 5) | (type << 2);

/** The interrupt sources, their priority, and the pin. */
export class Interrupts {
  static readonly SAVED: Fields = {
    sources: each(fields({ eof: count, eoc: count, threshold: count, flush: flag, inFlight: flag })),
    pacingCount: count,
    enabled: flag,
    silenced: flag,
    checked: flag,
    asserted: flag,
    dummy: flag,
    rxFirst: flag,
    lost: flag,
    lostAmong: count,
    pacing: part,
    storms: part,
  };
  readonly sources = CHANNEL_NAMES.map(quietSource);
  /** As loaded by Ld_Tmr. */
  pacingCount = 0;
  enabled = false;
  /** By a write to HOST_INT, until the next Ack. */
  silenced = false;
  checked = false;
  asserted = false;
  private dummy = false;
  private rxFirst = true;
  /** By the `lost-interrupt` fault, until another cause comes. */
  private lost = false;
  private lostAmong = 0;
  private readonly pacing: Timer;
  private readonly storms: StormWatch;

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly line: InterruptLine,
    private readonly raiseCheck: RaiseCheck,
  ) {
    this.storms = new StormWatch(context, dio);
    this.pacing = context.time.timer();
  }

  /** HOST_INT. */
  get cause(): number {
    return this.silenced || this.pacing.running ? 0 : this.pending;
  }

  private get pending(): number {
    if (this.checked) return hostInt(IntType.Status, CHECK_VECTOR);
    if (this.dio.statusInterrupt) return hostInt(IntType.Status);
    if (this.dio.statistics.halfFull) return hostInt(IntType.Statistics);
    const rx = this.listCause(RX);
    const tx = this.listCause(1) || this.listCause(0);
    return (this.rxFirst ? rx || tx : tx || rx) || (this.dummy ? hostInt(IntType.Dummy) : 0);
  }

  /** A bit for each cause that comes from a register, and so is announced by no call. */
  private get registerCauses(): number {
    const { registers, statistics } = this.dio;
    return ((registers.get(DIO.NetSts) & registers.get(DIO.NetMask)) << 1) | Number(statistics.halfFull);
  }

  reset(): void {
    this.sources.forEach((source) => Object.assign(source, quietSource()));
    this.storms.reset();
    this.pacing.cancel();
    this.pacingCount = 0;
    this.enabled = this.silenced = this.checked = this.dummy = this.lost = false;
    this.rxFirst = true;
  }

  /** The one place where the pin follows from the state. */
  update(): void {
    const cause = this.enabled ? this.cause : 0;
    if (this.enabled && !this.silenced) this.noteCleared();
    if (this.lost && (this.pending === 0 || this.registerCauses & ~this.lostAmong)) this.endLoss();
    if (cause !== 0 && !this.asserted) this.lost ||= this.context.faults.strikes('lost-interrupt');
    if (this.lost) this.lostAmong = this.registerCauses;
    const asserted = cause !== 0 && !this.lost;
    if (asserted === this.asserted) return;
    this.asserted = asserted;
    if (asserted) {
      this.context.counters.interrupts++;
      this.storms.count(cause);
    }
    this.context.events.irq?.({ asserted, cause });
    this.line.set(asserted);
  }

  causeRead(): void {
    if (!this.asserted) return;
    this.line.servicing(true);
    this.storms.count(this.cause);
  }

  endLoss(): void {
    this.lost = false;
  }

  requestDummy(): void {
    this.dummy = true;
    this.endLoss();
  }

  enterCheck(): void {
    this.checked = true;
    this.endLoss();
  }

  setThreshold(channel: number, threshold: number): void {
    const source = this.sources[channel];
    source.threshold = threshold;
    if (threshold === 0) source.eof = 0;
  }

  /** A channel has completed a list. */
  post(channel: number, endOfChain: boolean, inFlight: boolean): void {
    const source = this.sources[channel];
    const disabled = this.dio.registers.get(DIO.INTDIS);
    if (channel === RX ? !(disabled & IntDis.RxEOF) : source.threshold > 0) source.eof++;
    if (endOfChain && !(disabled & (channel === RX ? IntDis.RxEOC : IntDis.TxEOC))) source.eoc++;
    source.inFlight = inFlight;
    if (endOfChain) this.flush(channel);
    this.endLoss();
    if (source.eof <= MAX_UNACKED && source.eoc <= MAX_UNACKED) return;
    const ofEoc = source.eof <= MAX_UNACKED;
    const what = `${CHANNEL_NAMES[channel]} ${ofEoc ? 'EOCs' : 'frames'}`;
    this.context.report('too-few-acks', 'HOST_CMD', `${MAX_UNACKED + 1} ${what} are unacknowledged`);
    this.raiseCheck(CheckCode.Overflow, channel, ofEoc ? CheckWord.List : 0);
  }

  flush(channel: number): void {
    this.sources[channel].flush = this.sources[channel].eof > 0;
  }

  landed(): void {
    for (let channel = 0; channel <= RX; channel++) this.sources[channel].inFlight = false;
  }

  /** The status and statistics interrupts follow their registers, so acknowledging them only restarts pacing. */
  ack(type: number, channel: number, count: number): void {
    const ofList = (type & 1) !== 0;
    this.silenced = this.lost = false;
    if (type !== IntType.None && type === typeOf(this.pending)) this.storms.count(this.pending);
    if (type === IntType.Dummy) this.dummy = false;
    this.noteCleared();
    if (ofList && !this.checked) this.ackList(type, channel, count);
    this.pacing.delay(this.pacingCount * PACING_TICK_US);
    this.line.servicing(false);
  }

  private noteCleared(): void {
    const { storms, dio } = this;
    if (!this.checked && !dio.statusInterrupt) storms.cleared(IntType.Status);
    if (!dio.statistics.halfFull) storms.cleared(IntType.Statistics);
    if (!this.dummy) storms.cleared(IntType.Dummy);
  }

  private ackList(type: number, channel: number, count: number): void {
    const source = this.sources[channel];
    const ofEoc = (type & EOC_BIT) !== 0;
    const pending = ofEoc ? source.eoc : source.eof;
    if (count > pending) {
      const what = `${CHANNEL_NAMES[channel]} ${ofEoc ? 'EOC' : 'EOF'}`;
      this.context.report(
        'too-many-acks',
        'HOST_CMD',
        `${count} ${what} acknowledged with ${pending} pending`,
      );
      return this.raiseCheck(CheckCode.Ack, channel, ofEoc ? CheckWord.List : 0);
    }
    // Drivers acknowledge an EOC with a count of 0 or 1.
    const taken = ofEoc ? Math.min(pending, count || 1) : count;
    source[ofEoc ? 'eoc' : 'eof'] -= taken;
    if (taken > 0) this.storms.cleared(type);
    source.flush &&= source.eof > 0;
    this.rxFirst = channel !== RX;
  }

  private listCause(channel: number): number {
    const { eof, eoc, threshold, flush, inFlight } = this.sources[channel];
    const landed = inFlight ? eof - 1 : eof;
    const ofEof = landed > 0 && (landed >= threshold || (flush && !inFlight));
    if (!ofEof && !(eoc > 0 && eof === 0 && !inFlight)) return 0;
    const type = IntType.TxEOF | (ofEof ? 0 : EOC_BIT);
    return channel === RX ? hostInt(type | RX_BIT) : hostInt(type, channel);
  }
}
