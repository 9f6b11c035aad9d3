import type { Gauges } from '../board/gauges.ts';
import { count, flag, part, time, type Fields } from '../pci/state.ts';
import { BatchDelay } from './batch-delay.ts';
import type { Room } from './room.ts';

/** An Ack for this many frames means that the card is under load, for this long. */
const BUSY_ACK = 3;
const LOAD_MEMORY_US = 20_000;
/**
 * The pin is shown once a channel has a full batch. As many frames again may follow before the driver gets to them,
 * and its ring must not fill meanwhile. A delay that gathers fewer than MIN_BATCH has gained nothing.
 */
const FULL_BATCH = 20;
const MIN_BATCH = 9;
/** A gap this long in the traffic ends each kind of delay. A sender's is short, since it needs its completions. */
const PIN_PAUSE_US = 500;
const SENDER_PAUSE_US = 200;
const DATA_PAUSE_US = 3000;
const REPLY_PAUSE_US = 800;
/** A frame up to this size is likely one that the far end is waiting for, such as a TCP acknowledgement. */
const MAX_REPLY = 200;
/** How often the bus looks whether the last Tx list has got a successor. */
const LOOK_US = 30;

/**
 * Every register access costs the guest a round trip, and every interrupt four. So under load the pin is late,
 * which lets frames share an interrupt, and the bus is slow to fetch the last Tx list, which lets the driver
 * append through memory where it would have had to restart the channel.
 */
export class Batching {
  static readonly SAVED: Fields = {
    pin: part,
    data: part,
    reply: part,
    rxUnacked: count,
    txUnacked: count,
    movedAt: time,
    loadedUntil: time,
    chainBegins: flag,
  };
  private readonly pin = new BatchDelay();
  private readonly data = new BatchDelay();
  private readonly reply = new BatchDelay();
  private rxUnacked = 0;
  private txUnacked = 0;
  /** When a list was last completed or acknowledged. */
  private movedAt = 0;
  private loadedUntil = -1;
  private chainBegins = true;

  constructor(
    private readonly gauges: Gauges,
    private readonly room: Room,
  ) {}

  /** Call after each input. */
  follow(now: number): void {
    const { rxUnacked, txUnacked, txList } = this.gauges;
    const acked = Math.max(this.rxUnacked - rxUnacked, this.txUnacked - txUnacked);
    if (acked >= BUSY_ACK) this.loadedUntil = now + LOAD_MEMORY_US;
    if (acked > 0) this.pin.end();
    if (rxUnacked !== this.rxUnacked || txUnacked !== this.txUnacked) this.movedAt = now;
    this.rxUnacked = rxUnacked;
    this.txUnacked = txUnacked;
    if (txList !== undefined) return;
    this.chainBegins = true;
    this.data.end();
    this.reply.end();
  }

  /** The driver has turned to other things, such as closing, and expects its frames to be done with. */
  hurry(): void {
    this.loadedUntil = -1;
  }

  /** When a pin that the chip has raised is to be seen. A frame that waits for room will not fill a batch. */
  pinTime(now: number, frameWaits: boolean): number {
    const { pin, rxUnacked, txUnacked, gauges } = this;
    const ended = gauges.rxList === undefined || (gauges.txList === undefined && txUnacked > 0);
    const full = Math.max(rxUnacked, txUnacked) >= FULL_BATCH || frameWaits;
    if (this.isLoaded(now) && gauges.routine && !ended && !full && pin.begin(now)) {
      const limit = pin.limit(this.movedAt, this.data.active ? SENDER_PAUSE_US : PIN_PAUSE_US);
      if (now < limit) return limit;
      pin.end(rxUnacked + txUnacked < MIN_BATCH);
    }
    pin.end();
    return now;
  }

  /** How long the fetch of a Tx list waits for the bus. The chip then asks again. */
  listTime(now: number): number {
    const size = this.isLoaded(now) ? this.room.lastTxSize : 0;
    // Replies to a batch come in pairs, and the far end needs the second at once.
    const delay = size > MAX_REPLY ? this.data : size > 0 && this.chainBegins ? this.reply : undefined;
    if (delay?.begin(now)) {
      const limit = delay.limit(this.movedAt, delay === this.data ? DATA_PAUSE_US : REPLY_PAUSE_US);
      if (now < limit) return Math.min(LOOK_US, limit - now);
      delay.end(true);
    }
    this.data.end();
    this.reply.end();
    this.chainBegins = false;
    return 0;
  }

  private isLoaded(now: number): boolean {
    return now <= this.loadedUntil && this.gauges.interruptsOn;
  }
}
