import { flag, part, type Fields } from '../pci/state.ts';
import { MIN_ADDRESSED_FRAME } from './address-filter.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import type { Direction, DropReason } from './events.ts';
import { CRC_SIZE, FrameFlag, MAX_FRAME, MIN_FRAME, crcOf, type Frame } from './frame.ts';
import { DIO, NetCmd, NetConfig, NetSts } from './registers.ts';
import { FIFO_SIZE, Fifo } from './fifo.ts';
import type { Timer } from './timeline.ts';
import type { Medium } from './wiring.ts';

const COMMIT_STEP = 0x10;
/** From this commit level on a frame starts only once the FIFO has all of it, and so cannot underrun. */
const COMMIT_WHOLE_FRAME = 0x50;
/** How much of a frame that was cut to MaxRx is corrupt, at its end. */
const CUT_TAIL = 8;

/** The network side: when frames go from the Tx FIFO to the PHY, and which frames from it enter the Rx FIFO. */
export class Mac {
  static readonly SAVED: Fields = {
    rxFifo: Fifo.SHAPE,
    txFifo: Fifo.SHAPE,
    congested: flag,
    rxStopped: flag,
    wire: part,
  };
  readonly rxFifo = new Fifo();
  readonly txFifo = new Fifo();
  /** The far end of the cable asks for a pause. */
  congested = false;
  /** From Rx Stop until the next GO. */
  rxStopped = false;
  private readonly wire: Timer;

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly medium: Medium,
    private readonly linuxHash: boolean,
  ) {
    this.wire = context.time.timer();
  }

  reset(): void {
    this.rxStopped = false;
    this.wire.cancel();
  }

  /** Whenever this may have become true, the card gets a tick or another input. */
  get clearToSend(): boolean {
    return !this.wire.running && !this.congested;
  }

  /** Two channels halve the Tx FIFO. A frame that it cannot hold streams through, which needs the wire. */
  hasTxRoom(length: number): boolean {
    const capacity = this.dio.has(DIO.NetConfig, NetConfig.OneChan) ? FIFO_SIZE : FIFO_SIZE / 2;
    return this.txFifo.fits(length, capacity) || (this.txFifo.frames === 0 && this.clearToSend);
  }

  /** Sends the oldest frame in the Tx FIFO. Returns false if there is none, or it has to wait. */
  send(): boolean {
    if (this.txFifo.frames === 0 || !this.clearToSend) return false;
    const frame = this.txFifo.shift();
    this.wire.delay(this.context.timeFor('frame', frame.length));
    this.transmit(frame);
    return true;
  }

  flush(direction: Direction): void {
    const fifo = direction === 'rx' ? this.rxFifo : this.txFifo;
    while (fifo.frames > 0) this.context.account(direction, fifo.shift(), 'flushed');
  }

  /** A frame from the cable. */
  receive(frame: Frame): void {
    const deaf = this.wrapped || !this.medium.hearsCable;
    if (deaf && this.dio.macRunning) this.context.account('rx', frame, 'no-link');
    else this.take(frame);
  }

  private transmit(frame: Frame): void {
    const { context, dio } = this;
    const lossReason = context.faults.armed.size > 0 ? this.injectedLoss() : undefined;
    if (lossReason) return context.account('tx', frame, lossReason);

    const fate = this.wrapped ? frame : this.medium.route(frame);
    const fullDuplex = dio.has(DIO.NetCmd, NetCmd.DUPLEX);
    dio.statistics.count(fate === 'no-link' && !fullDuplex ? DIO.CarrierLoss : DIO.TxGood);
    context.account('tx', frame, fate === 'no-link' ? fate : undefined);
    if (fate === 'no-link') return;
    if (fate !== 'sent') return this.take(fate);
    this.medium.toCable(frame, fullDuplex);
    if (dio.has(DIO.NetCmd, NetCmd.CAF)) this.take(frame);
  }

  private get wrapped(): boolean {
    return !this.dio.has(DIO.NetCmd, NetCmd.NWRAP);
  }

  /** Applies the injected Tx faults. Returns why the frame is lost, if it is. */
  private injectedLoss(): DropReason | undefined {
    const { faults } = this.context;
    const { statistics, registers } = this.dio;
    const commit = registers.get(DIO.Acommit);
    if (commit < COMMIT_WHOLE_FRAME && faults.strikes('underrun')) {
      statistics.count(DIO.TxUnderruns);
      registers.set(DIO.Acommit, commit + COMMIT_STEP);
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

  private take(frame: Frame): void {
    const drop = this.filter(frame) ?? this.store(frame);
    if (drop) this.context.account('rx', frame, drop);
  }

  private filter({ bytes, length }: Frame): DropReason | undefined {
    const { dio } = this;
    if (!dio.macRunning) return 'in-reset';
    if (this.rxStopped) return 'rx-stopped';
    if (length < (dio.has(DIO.NetCmd, NetCmd.CSF) ? MIN_ADDRESSED_FRAME : MIN_FRAME)) return 'runt';
    return dio.filter.passes(bytes) || this.letsInAnyway(bytes) ? undefined : 'address-filter';
  }

  /** For a frame that the filter refuses, reports a driver that meant to have it. */
  private letsInAnyway(bytes: Buffer): boolean {
    const { context, dio } = this;
    if (this.linuxHash && dio.filter.passesLinuxHash(bytes)) {
      const detail = `a frame for ${dio.filter.destination(bytes)} passed only on its little-endian bit`;
      context.report('hash-byte-order', 'Hash', detail);
      return true;
    }
    const locked = dio.filter.match(bytes, true);
    // A register that was never written holds zeros.
    if (locked && dio.registers.get(locked) !== 0)
      context.report(
        'address-locked',
        locked.name,
        `it holds ${dio.filter.destination(bytes)} but is locked`,
      );
    return false;
  }

  private store(frame: Frame): DropReason | undefined {
    const { dio, rxFifo } = this;
    const { faults } = this.context;
    if (faults.strikes('crc')) frame.flags |= FrameFlag.BAD_CRC;
    if (faults.strikes('code-error')) frame.flags |= FrameFlag.CODE_ERROR;
    const withCrc = dio.has(DIO.NetConfig, NetConfig.RxCRC);
    const size = frame.length + (withCrc ? CRC_SIZE : 0);
    const limit = dio.registers.get(DIO.MaxRx) || MAX_FRAME;
    const flaw = size > limit ? 'over-max-rx' : flawOf(frame);

    const unwanted = flaw && !dio.has(DIO.NetConfig, NetConfig.PEF);
    // Through an empty FIFO any frame streams.
    const room = rxFifo.frames === 0 || rxFifo.fits(frame.length);
    const stored =
      unwanted || faults.strikes('overrun') || !room ? undefined : rxFifo.push(frame, Math.min(size, limit));
    const drop = stored ? undefined : unwanted ? flaw : 'overrun';
    dio.statistics.count(COUNTERS[drop ?? flaw ?? 'good']);
    if (!stored) return drop;
    if (withCrc) stored.bytes.writeInt32LE(receivedCrc(frame), frame.length);
    for (let at = Math.max(0, limit - CUT_TAIL); size > limit && at < limit; at++) stored.bytes[at] ^= 0xff;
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
