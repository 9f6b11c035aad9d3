import { pack, unpack } from 'msgpackr';
import { checkOptions, type CardOptions } from '../../src/server/adapter/settings.ts';
import type { Card, CardSpec } from '../../src/device/board/card.ts';
import { parsePartner } from '../../src/device/board/negotiation.ts';
import { MODES } from '../../src/device/timing/modes.ts';
import { TimedCard } from '../../src/device/timing/timed-card.ts';
import { Driver, RAM_SIZE } from './driver.ts';

export const BOTH_MODES = ['fast', 'faithful'] as const;

/** A card alone, with a buffer for its RAM and a clock that moves only in `wait`. */
export class Rig extends Driver {
  ram = Buffer.alloc(RAM_SIZE);
  timed: TimedCard;
  card: Card;
  pin = false;
  now = 0;
  /** How often the card or the cable has been woken. */
  rings = 0;
  findings: string[] = [];
  /** Each finding's subject and detail. */
  reports: string[] = [];
  /** Set, transfers end only in `finishDma`, as by message. */
  slowDma = false;
  /** How much of the time the machine's processors run, or undefined if they cannot be seen. */
  share: number | undefined = 1;
  lockstep = false;
  /** Frames at the far end of the cable. */
  waiting: { bytes: Buffer; length: number; flags: number; due: number }[] = [];
  onSend?: (bytes: Buffer) => void;
  private transfer?: () => boolean;
  private alarms: { at: number; ring: () => void }[] = [];
  private offering = this.alarm(() => this.offerWaiting());
  private ran = 0;
  private build: () => void;

  constructor(options: CardOptions = {}, change: Partial<CardSpec> = {}) {
    super();
    const { card: spec, partner, mode } = checkOptions(options);
    const move = (write: boolean) => (address: number, bytes: Buffer, at: number, length: number) => {
      if (this.transfer) throw new Error('a second transfer began before the first had ended');
      if (at + length > bytes.length) throw new Error("the transfer overruns the chip's own buffer");
      const run = () => {
        if (address + length > RAM_SIZE) return false;
        if (write) bytes.copy(this.ram, address, at, at + length);
        else this.ram.copy(bytes, at, address, address + length);
        return true;
      };
      if (!this.slowDma) return run() ? 'done' : 'abort';
      this.transfer = run;
      return 'pending';
    };
    const world = {
      bus: { read: move(false), write: move(true), cancel: () => (this.transfer &&= () => true) },
      line: { set: (level) => (this.pin = level), servicing() {} },
      peek: (address, into, length) =>
        !this.slowDma &&
        address + length <= RAM_SIZE &&
        this.ram.copy(into, 0, address, address + length) > 0,
      now: () => this.now,
      alarm: (ring) => this.alarm(ring),
      processorTime: () => (this.share === undefined ? undefined : this.ran),
      transmit: ({ bytes, length }) => {
        this.sent.push(Buffer.from(bytes.subarray(0, length)));
        this.onSend?.(this.sent.at(-1));
      },
      resume: () => this.offering.set(0),
    };
    this.build = () => {
      this.alarms = [this.offering];
      this.timed = new TimedCard({ ...spec, ...change }, MODES[mode], { ...world, lockstep: this.lockstep });
      this.card = this.timed.card;
      this.card.context.stream.subscribe(['finding'], ({ rule, subject, detail }) => {
        this.findings.push(rule);
        this.reports.push(`${subject}: ${detail}`);
      });
    };
    this.build();
    this.timed.plug(partner);
  }

  get transferring() {
    return this.transfer !== undefined;
  }
  /** Saves the card, and restores that on a new bus: into a new card, or into the same one. */
  resume(into: 'new' | 'same' = 'new') {
    const state = unpack(pack(this.timed.save()));
    this.transfer = undefined;
    this.pin = false;
    if (into === 'new') this.build();
    this.timed.restore(state);
    return this;
  }

  get drops() {
    return Object.fromEntries(
      Object.entries(this.card.context.counters.drops).filter(([, count]) => count > 0),
    );
  }
  read(region: number, offset: number, width: number) {
    return this.timed.read(region, offset, width);
  }
  write(region: number, offset: number, width: number, value: number) {
    this.timed.write(region, offset, width, value);
  }
  /** Alarms ring a microsecond apart at least, so that an endless chain lets time pass. */
  wait(microseconds = 10_000) {
    const end = this.now + microseconds;
    for (let next; this.now < end && (next = Math.min(...this.alarms.map(({ at }) => at))) <= end;) {
      this.advanceTo(Math.max(next, this.now + 1));
      for (const alarm of this.alarms.filter(({ at }) => at <= this.now)) {
        alarm.at = Infinity;
        this.rings++;
        alarm.ring();
      }
    }
    this.advanceTo(end);
  }
  /** Returns whether there was a transfer to end. */
  finishDma() {
    const { transfer } = this;
    this.transfer = undefined;
    if (transfer) this.timed.dmaDone(transfer());
    return transfer !== undefined;
  }
  /** A frame reaches the chip now, whatever the mode would have waited for. */
  arrive(bytes: Buffer, flags = 0) {
    const { wire } = this.timed;
    const { arrivalTime } = wire;
    wire.arrivalTime = (_, __, now) => now;
    this.timed.offer({ bytes, length: bytes.length, flags, due: this.now });
    wire.arrivalTime = arrivalTime;
  }
  /** The far end sends frames, when the mode lets it. */
  offer(...frames: Buffer[]) {
    this.waiting.push(...frames.map((bytes) => ({ bytes, length: bytes.length, flags: 0, due: this.now })));
    this.offering.set(0);
  }
  plug(partner?: string) {
    this.timed.plug(partner ? parsePartner(partner) : 0);
  }
  /** Brings the card up, and gives it time to negotiate. */
  linked(setup: Parameters<Rig['up']>[0] = {}) {
    this.up(setup).wait(2_000_000);
    return this;
  }

  private advanceTo(time: number) {
    this.ran += (time - this.now) * (this.share ?? 0);
    this.now = time;
  }
  private alarm(ring: () => void) {
    const alarm = { at: Infinity, ring, set: (at: number) => void (alarm.at = at) };
    this.alarms.push(alarm);
    return alarm;
  }
  private offerWaiting() {
    for (; this.waiting.length > 0; this.waiting.shift()) {
      const later = this.timed.offer(this.waiting[0]);
      if (later > 0) return this.offering.set(later);
    }
  }
}

export function faithful(setup: Parameters<Rig['up']>[0] = {}, options: CardOptions = {}) {
  return new Rig({ ...options, mode: 'faithful' }).linked(setup);
}
