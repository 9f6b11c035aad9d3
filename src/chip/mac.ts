import { MIN_ADDRESSED_FRAME, passesFilter } from './address-filter.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import type { DropReason } from './events.ts';
import { CRC_SIZE, FrameFlag, MAX_FRAME, MIN_FRAME, crcOf, type Frame } from './frame.ts';
import { Acommit, DIO, NetCmd, NetConfig, NetSts } from './registers.ts';
import type { RxFifo } from './rx-fifo.ts';
import type { Timer } from './timeline.ts';
import type { Medium } from './wiring.ts';

/** Preamble, CRC and the gap between frames. */
const WIRE_OVERHEAD = 8 + CRC_SIZE + 12;
/** With no link the MAC still gets the slowest transmit clock. */
const IDLE_SPEED = 10;
/** The most wire time that is made up for when the host wakes us late. */
const MAX_CATCH_UP = 20_000;
const COMMIT_STEP = 0x10;

/** The network side: what goes to the PHY and when, and which frames from it enter the Rx FIFO. */
export class Mac {
  /** The far end of the cable asks for a pause. */
  congested = false;
  /** From Rx Stop until the next GO. */
  rxStopped = false;
  private readonly wire: Timer;
  private wireFreeAt = 0;
  private backToBack = false;
  private mismatchReported = false;

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly medium: Medium,
    private readonly fifo: RxFifo,
  ) {
    this.wire = context.time.timer();
  }

  reset(): void {
    this.rxStopped = this.backToBack = this.mismatchReported = false;
    this.wireFreeAt = 0;
    this.wire.cancel();
  }

  /** Asked with a frame in hand. If the answer is no, a tick or an input comes when it may have changed. */
  clearToSend(): boolean {
    const wait = this.wireFreeAt - this.context.time.now;
    if (wait <= 0) return !this.congested;
    this.wire.start(Math.ceil(wait));
    this.backToBack = true;
    return false;
  }

  /** The transmitter has run out of frames, so the wire's idle time from here on is really idle. */
  rest(): void {
    this.backToBack = false;
  }

  transmit(frame: Frame): void {
    const { context, dio } = this;
    if (context.policy.lineRate) this.occupyWire(frame);
    const mishap = context.faults.armed.size > 0 ? this.contend() : undefined;
    if (mishap) return context.account('tx', frame, mishap);

    const fate = this.wrapped ? frame : this.medium.transmit(frame);
    const fullDuplex = dio.has(DIO.NetCmd, NetCmd.DUPLEX);
    dio.statistics.count(fate === 'no-link' && !fullDuplex ? DIO.CarrierLoss : DIO.TxGood);
    context.account('tx', frame, fate === 'no-link' ? fate : undefined);
    if (fate === 'no-link') return;
    if (fate !== 'sent') return this.take(fate);
    this.checkDuplex(fullDuplex);
    if (dio.has(DIO.NetCmd, NetCmd.CAF)) this.take(frame);
  }

  /** A frame from the cable. */
  receive(frame: Frame): void {
    const deaf = this.wrapped || !this.medium.hearsCable;
    if (deaf && this.dio.macRunning) this.context.account('rx', frame, 'no-link');
    else this.take(frame);
  }

  private get wrapped(): boolean {
    return !this.dio.has(DIO.NetCmd, NetCmd.NWRAP);
  }

  private occupyWire({ length }: Frame): void {
    const { now } = this.context.time;
    const start = this.backToBack ? Math.max(this.wireFreeAt, now - MAX_CATCH_UP) : now;
    this.wireFreeAt = start + (8 * (length + WIRE_OVERHEAD)) / (this.medium.speed || IDLE_SPEED);
  }

  /** Plays out injected trouble on the medium. Returns what loses the frame, if anything does. */
  private contend(): DropReason | undefined {
    const { faults } = this.context;
    const { statistics, registers } = this.dio;
    if (faults.strikes('underrun')) {
      statistics.count(DIO.TxUnderruns);
      const commit = registers.get(DIO.Acommit);
      if (commit < Acommit.Level) registers.set(DIO.Acommit, commit + COMMIT_STEP);
      return 'underrun';
    }
    if (faults.strikes('excessive-collisions')) {
      statistics.count(DIO.ExcessiveCollisions);
      return 'excessive-collisions';
    }
    if (faults.strikes('late-collision')) {
      statistics.count(DIO.LateCollisions);
      return 'late-collision';
    }
    if (faults.strikes('multi-collision')) statistics.count(DIO.MultiCollisions);
    else if (faults.strikes('collision')) statistics.count(DIO.SingleCollisions);
    else if (faults.strikes('deferral')) statistics.count(DIO.Deferred);
    if (faults.strikes('heartbeat')) this.dio.raiseStatus(NetSts.HBEAT);
    return undefined;
  }

  private checkDuplex(fullDuplex: boolean): void {
    if (this.mismatchReported || this.medium.fullDuplex === fullDuplex) return;
    this.mismatchReported = true;
    const [mac, phy] = fullDuplex ? ['full', 'half'] : ['half', 'full'];
    this.context.report(
      'duplex-mismatch',
      'NetCmd',
      `the MAC sends in ${mac} duplex on a ${phy}-duplex link`,
    );
  }

  private take(frame: Frame): void {
    const drop = this.screen(frame) ?? this.store(frame);
    if (drop) this.context.account('rx', frame, drop);
  }

  private screen({ bytes, length }: Frame): DropReason | undefined {
    const { dio } = this;
    if (!dio.macRunning) return 'in-reset';
    if (this.rxStopped) return 'rx-stopped';
    if (length < (dio.has(DIO.NetCmd, NetCmd.CSF) ? MIN_ADDRESSED_FRAME : MIN_FRAME)) return 'runt';
    return passesFilter(dio.registers.bytes, bytes, this.context.policy.eitherHash)
      ? undefined
      : 'address-filter';
  }

  private store(frame: Frame): DropReason | undefined {
    const { dio } = this;
    const { faults } = this.context;
    if (faults.strikes('crc')) frame.flags |= FrameFlag.BAD_CRC;
    if (faults.strikes('code-error')) frame.flags |= FrameFlag.CODE_ERROR;
    const withCrc = dio.has(DIO.NetConfig, NetConfig.RxCRC);
    const size = frame.length + (withCrc ? CRC_SIZE : 0);
    const limit = dio.registers.get(DIO.MaxRx) || MAX_FRAME;
    const flaw = size > limit ? 'over-max-rx' : flawOf(frame);

    const unwanted = flaw && !dio.has(DIO.NetConfig, NetConfig.PEF);
    const stored =
      unwanted || faults.strikes('overrun') ? undefined : this.fifo.push(frame, Math.min(size, limit));
    const drop = stored ? undefined : unwanted ? flaw : 'overrun';
    dio.statistics.count(COUNTERS[drop ?? flaw ?? 'good']);
    if (!stored) return drop;
    if (withCrc) stored.bytes.writeInt32LE(receivedCrc(frame), frame.length);
    stored.flawed = flaw !== undefined;
    return undefined;
  }
}

const COUNTERS = {
  good: DIO.RxGood,
  overrun: DIO.RxOverruns,
  'over-max-rx': DIO.RxOverruns,
  'crc-error': DIO.CrcErrors,
  'code-error': DIO.CodeErrors,
};

function flawOf({ flags }: Frame): 'code-error' | 'crc-error' | undefined {
  if (flags & FrameFlag.CODE_ERROR) return 'code-error';
  return flags & FrameFlag.BAD_CRC ? 'crc-error' : undefined;
}

function receivedCrc(frame: Frame): number {
  if (frame.flags & FrameFlag.HAS_CRC) return frame.bytes.readInt32LE(frame.length);
  return frame.flags & FrameFlag.BAD_CRC ? ~crcOf(frame) : crcOf(frame);
}
