import type { Alarm, Clock } from '../../host/loop.ts';
import type { Backend, BackendPort } from './backend.ts';
import { NO_IMPAIRMENT, type Impairment } from './impairment.ts';
import { Lane, type LaneState, type CableFrame } from './lane.ts';

const ETHERNET_HEADER = 14;
const MIN_FRAME = 60;
/** A sender is paused when this many frames wait, and goes on at half as many. */
const HIGH_WATER = 128;
/** Frames handed on in one turn, so that a flood cannot starve the registers. */
const BATCH = 64;

export const CABLE_DROP_REASONS = [
  'loss',
  'queue-full',
  'bad-frame',
  'unplugged',
  'ignored',
  'corrupted',
] as const;
export type CableDropReason = (typeof CABLE_DROP_REASONS)[number];

/** The card, as the cable sees it. It is called only from the event loop, never from inside its own call. */
export interface CardEnd {
  /** Returns 0 if the card has taken the frame, or else when to offer it again. */
  offer(frame: CableFrame): number;
  setLink(up: boolean): void;
  setCongested(congested: boolean): void;
  /** These two may come at any time. Directions are the card's. */
  impaired?(impairment: Impairment): void;
  dropped(direction: 'rx' | 'tx', reason: CableDropReason, bytes: Buffer, length: number): void;
}

/** What the cable saves. The backend's side of it starts anew. */
export interface CableState {
  plugged: boolean;
  linkUp: boolean;
  congested: boolean;
  inbound: LaneState;
  outbound: LaneState;
}

/** What lies between the card and a backend: link state, two queues with back-pressure, and faults. */
export class Cable implements BackendPort {
  backend?: Backend;
  plugged = true;
  backendUp = false;
  linkUp = false;
  private readonly inbound: Lane;
  private readonly outbound: Lane;
  private readonly turn: Alarm;
  private started = false;
  private backendPaused = false;
  private backendFull = false;
  private congested = false;

  constructor(
    private readonly clock: Clock,
    private readonly card: CardEnd,
  ) {
    this.inbound = new Lane(MIN_FRAME, (reason, bytes, length) => card.dropped('rx', reason, bytes, length));
    this.outbound = new Lane(0, (reason, bytes, length) => card.dropped('tx', reason, bytes, length));
    this.turn = clock.alarm(() => this.run());
  }

  get impairment(): Impairment {
    return this.inbound.impairment;
  }

  get queued(): number {
    return this.inbound.frames + this.outbound.frames;
  }

  /** Until this, and after `stop`, the card hears nothing. */
  start(): void {
    this.started = true;
    this.run();
  }

  stop(): void {
    this.started = false;
  }

  setPlugged(plugged: boolean): void {
    this.plugged = plugged;
    this.run();
  }

  impair(impairment: Impairment): void {
    if (impairment !== this.impairment) this.card.impaired?.(impairment);
    this.inbound.impair(impairment, impairment.seed);
    this.outbound.impair(impairment, ~impairment.seed);
  }

  /** From the card. What is damaged, or too short to have a header, the far end would discard. */
  transmit(bytes: Buffer, length: number, damaged: boolean): void {
    if (damaged || length < ETHERNET_HEADER) return this.card.dropped('tx', 'bad-frame', bytes, length);
    if (!this.linkUp) return this.card.dropped('tx', 'unplugged', bytes, length);
    if (this.outbound.frames === 0 && this.impairment === NO_IMPAIRMENT && this.send(bytes, length)) return;
    this.outbound.push(bytes, length, this.clock.now());
    this.turn.soon();
  }

  /** The card may take a frame that it put off. */
  resume(): void {
    if (this.inbound.frames > 0) this.turn.soon();
  }

  receive(bytes: Buffer, length: number): void {
    if (length < ETHERNET_HEADER) return this.card.dropped('rx', 'bad-frame', bytes, length);
    if (!this.plugged) return this.card.dropped('rx', 'unplugged', bytes, length);
    this.inbound.push(bytes, length, this.clock.now());
    this.throttleBackend();
    this.turn.soon();
  }

  /** From the backend: it took a frame from the card, and has no use for it. */
  ignored(bytes: Buffer, length: number): void {
    this.card.dropped('tx', 'ignored', bytes, length);
  }

  setUp(up: boolean): void {
    if (up === this.backendUp) return;
    this.backendUp = up;
    this.writable();
  }

  writable(): void {
    this.backendFull = false;
    this.turn.soon();
  }

  save(): CableState {
    const { plugged, linkUp, congested, inbound, outbound } = this;
    return { plugged, linkUp, congested, inbound: inbound.save(), outbound: outbound.save() };
  }

  restore({ plugged, linkUp, congested, inbound, outbound }: CableState): void {
    Object.assign(this, { plugged, linkUp, congested });
    this.inbound.restore(inbound);
    this.outbound.restore(outbound);
    this.turn.soon();
  }

  close(): void {
    this.backend?.close();
    this.backend = undefined;
  }

  private send(bytes: Buffer, length: number): boolean {
    this.backendFull ||= this.backend?.send(bytes, length) === false;
    return !this.backendFull;
  }

  private run(): void {
    const { card, outbound } = this;
    if (!this.started) return;
    if (this.linkUp !== (this.plugged && this.backendUp)) card.setLink((this.linkUp = !this.linkUp));

    const now = this.clock.now();
    for (let sent = 0; sent < BATCH && outbound.frames > 0 && outbound.head.due <= now; sent++) {
      const { bytes, length } = outbound.head;
      if (!this.linkUp) card.dropped('tx', 'unplugged', bytes, length);
      else if (!this.send(bytes, length)) break;
      outbound.shift();
    }
    if (this.congested !== overfull(outbound, this.congested))
      card.setCongested((this.congested = !this.congested));

    const nextIn = this.deliver(now);
    this.throttleBackend();

    const nextOut = outbound.frames > 0 && !this.backendFull ? outbound.head.due : Infinity;
    this.turn.set(Math.min(this.turn.at, nextIn, nextOut));
  }

  /** Returns when to go on. */
  private deliver(now: number): number {
    const { card, inbound } = this;
    for (let given = 0; inbound.frames > 0; given++) {
      if (given === BATCH || inbound.head.due > now) return inbound.head.due;
      const putOffUntil = card.offer(inbound.head);
      if (putOffUntil > 0) return putOffUntil;
      inbound.shift();
    }
    return Infinity;
  }

  private throttleBackend(): void {
    if (this.backendPaused === overfull(this.inbound, this.backendPaused)) return;
    this.backendPaused = !this.backendPaused;
    this.backend?.setPaused(this.backendPaused);
  }
}

function overfull({ frames }: Lane, wasOverfull: boolean): boolean {
  return frames >= (wasOverfull ? HIGH_WATER / 2 : HIGH_WATER);
}
