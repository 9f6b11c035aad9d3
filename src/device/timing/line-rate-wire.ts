import type { Gauges } from '../board/gauges.ts';
import { CRC_SIZE } from '../chip/frame.ts';
import { time, type Fields } from '../pci/state.ts';
import type { FarClock } from './far-clock.ts';
import type { Processors } from './processors.ts';
import type { Obstacle } from './room.ts';
import type { Wire } from './wire.ts';
import type { Offer } from './world.ts';

/** Preamble, CRC and the gap between frames. */
const OVERHEAD = 8 + CRC_SIZE + 12;
/** With no link the MAC still gets the slowest clock. */
const IDLE_SPEED = 10;
/** The most wire time that is made up for when the host wakes us late. */
const MAX_CATCH_UP_US = 20_000;
/** A gap in sending up to this long is made up for, as far as the transport caused it. */
const MAX_GAP_US = 3000;
/** A driver cannot keep the far end waiting for longer by making accesses. */
const MAX_BLOCKED_US = 250_000;
const RETRY_US = 100;

/**
 * A wire at the link's speed. While the driver has room, frames come at that rate by the host's clock. When it has
 * none, the next comes once the far end's clock says that it would have on a real bus, and so may overrun.
 */
export class LineRateWire implements Wire {
  static readonly SAVED: Fields = {
    txFreeAt: time,
    txStart: time,
    farTxStart: time,
    rxFreeAt: time,
    farFreeAt: time,
    blockedSince: time,
  };
  private txFreeAt = -Infinity;
  /** When the last frame began, by the wire's clock and by the far end's. */
  private txStart = 0;
  private farTxStart = 0;
  private rxFreeAt = 0;
  /** By the far end's clock. */
  private farFreeAt = 0;
  private blockedSince = Infinity;

  constructor(
    private readonly gauges: Gauges,
    private readonly far: FarClock,
    private readonly processors: Processors,
  ) {}

  sendTime(length: number, now: number, ready: number): number {
    const farNow = this.far.read(now);
    const withoutTransport = this.txStart + farNow - this.farTxStart;
    const wanted = ready - this.txFreeAt < MAX_GAP_US ? Math.min(ready, withoutTransport) : ready;
    this.txStart = Math.max(this.txFreeAt, wanted, now - MAX_CATCH_UP_US);
    this.farTxStart = farNow;
    this.txFreeAt = this.txStart + this.duration(length);
    return Math.max(0, Math.ceil(this.txFreeAt - now));
  }

  arrivalTime({ length, due }: Offer, obstacle: Obstacle | undefined, now: number): number {
    const duration = this.duration(length);
    const end = Math.max(this.rxFreeAt, due, now - MAX_CATCH_UP_US) + duration;
    if (end > now) return Math.ceil(end);

    // If frames came in a burst to catch up, the driver still gets the time that they would have taken on the wire.
    const farNow = this.far.read(now);
    const earned = Math.min(this.farFreeAt, farNow + (this.gauges.rxUnacked + 1) * duration);
    this.blockedSince = obstacle ? Math.min(this.blockedSince, now) : Infinity;
    const overdue = farNow >= earned || now - this.blockedSince >= MAX_BLOCKED_US;
    if (!obstacle) this.processors.forget();
    else if (!overdue || !this.processors.haveRun(now)) {
      this.rxFreeAt = now - duration;
      return Math.max(now + RETRY_US, this.processors.stillUntil);
    }
    this.rxFreeAt = end;
    this.farFreeAt = Math.max(earned, farNow - (now - end)) + duration;
    return now;
  }

  private duration(length: number): number {
    return (8 * (length + OVERHEAD)) / (this.gauges.speed || IDLE_SPEED);
  }
}
