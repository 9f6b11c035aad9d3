import type { Adapter } from '../../server/adapter/adapter.ts';
import type { CardEvent, DropReason } from '../../device/chip/events.ts';
import { MIN_FRAME } from '../../device/chip/frame.ts';
import { unwrapSnap, wrapSnap } from '../../server/net/snap.ts';
import type { Waits } from '../../vm/lockstep/waits.ts';
import { Failure } from './failure.ts';
import type { Limits } from './limits.ts';
import {
  BROADCAST,
  MAX_SIZE,
  MIN_ECHO,
  SNAP_SIZE,
  arp,
  echoRequest,
  parse,
  type Host,
  type Packet,
} from './packets.ts';

export const GUEST_IP = '10.0.2.15';
const OWN_MAC = '02:54:4c:00:00:01';
/** Drivers pad to 60 bytes or to 64. */
const MAX_PADDED = 64;

export interface Ping {
  size: number;
  /** The request's number in the trace and the capture, once the card or the cable has dealt with it. */
  frame?: number;
  /** Why the card dropped the request, if it has. */
  drop?: DropReason;
  /** It has reached the guest's memory. */
  delivered: boolean;
  reply?: Buffer;
  /** It comes past a limit of the stack's, and so needs no reply. */
  optional?: boolean;
  /** The byte that it is padded with, if it is short. */
  padding: number;
}

/** Names the first of these pings for a message, as in ` (frame 455)`. A frame that waits in the card has no number yet. */
export function frameOf(...pings: Ping[]): string {
  const number = pings.find(({ frame }) => frame !== undefined)?.frame;
  return number === undefined ? '' : ` (${pings.length > 1 ? 'the first is ' : ''}frame ${number})`;
}

export interface PingOptions {
  /** Another destination than the guest. */
  to?: Partial<Host>;
  from?: Partial<Host>;
  vlan?: number;
  /** Changes the frame before it is sent. */
  shape?: (frame: Buffer) => Buffer;
  flags?: number;
  /** Goes through the cable's queue, at line rate, and not at once. */
  queued?: boolean;
}

/** What the far end has learnt of the guest. */
export interface Peer extends Host {
  /** It sends IP and ARP in SNAP frames. */
  snap: boolean;
  limits: Limits;
  /** The longest ping that it answers, if nobody has declared that to be its stack's limit. */
  cutTo?: number;
  /** Its habits are still being learnt. */
  isNew: boolean;
  /** It has sent bytes after the end of a packet. */
  hasTrailers?: boolean;
}

export function unknownPeer(ip: string, limits: Limits = {}): Peer {
  return { mac: BROADCAST, ip, snap: false, limits: { ...limits }, isNew: true };
}

/** Another address in the smallest subnet that the guest's can be in. */
function neighbourOf(ip: string): string {
  return ip.replace(/\d+$/, (last) => String(Number(last) ^ ([1, 2].includes(Number(last) % 4) ? 3 : 1)));
}

/** The host at the other end of the cable. It pings, answers ARP, and checks every reply that comes. */
export class FarEnd {
  arpReply?: Buffer;
  arpPadding = 0;
  private padding = 0;
  private readonly pings = new Map<number, Ping>();
  private sent = 0;
  private lastAnswered = 0;
  private forcing?: Ping;

  constructor(
    private readonly adapter: Adapter,
    private readonly clock: Waits,
    readonly guest: Peer,
    /** The guest's IP address is taken from what it sends. */
    private readonly learns = false,
  ) {
    adapter.card.context.stream.subscribe(['frame'], (event) => this.follow(event));
    adapter.card.context.stream.subscribe(['cableDrop'], ({ direction, data, number }) => {
      const ping = direction === 'rx' && this.pingIn(Buffer.from(data));
      if (ping) ping.frame = number;
    });
  }

  get self(): Host {
    return { mac: OWN_MAC, ip: neighbourOf(this.guest.ip) };
  }

  /** Longer pings are cut to this. */
  get longestEcho(): number {
    const { snap, limits, cutTo = Infinity } = this.guest;
    return Math.min(MAX_SIZE - SNAP_SIZE * Number(snap), limits.longestFrame ?? cutTo);
  }

  ask(snap = this.guest.snap): void {
    this.arpReply = undefined;
    const request = framed(arp('arp-request', this.self, { ...this.guest, mac: BROADCAST }), snap);
    this.send(padded(request, (this.arpPadding = this.nextPadding())));
  }

  ping(wanted: number, { to, from, vlan, shape, flags, queued }: PingOptions = {}): Ping {
    const { guest } = this;
    // A stack with no limit of its own is also sent what a larger MTU allows.
    const size = this.longestEcho < MAX_SIZE ? Math.min(wanted, this.longestEcho) : wanted;
    const ping: Ping = { size, delivered: false, padding: this.nextPadding() };
    this.pings.set(++this.sent, ping);
    const request = echoRequest({ ...this.self, ...from }, { ...guest, ...to }, this.sent, size, vlan);
    const frame = padded(framed(request, guest.snap), ping.padding);
    this.forcing = queued ? undefined : ping;
    if (queued) this.adapter.cable.receive(frame, frame.length);
    else this.send(shape?.(frame) ?? frame, flags);
    this.forcing = undefined;
    return ping;
  }

  /** Sends pings this many seconds apart, or as fast as the wire takes them. The list grows as they go. */
  flood(count: number, size: number, interval: number): Ping[] {
    const { clock } = this.adapter;
    const pings: Ping[] = [];
    const start = clock.now();
    const dueAt = (): number => start + Math.ceil(pings.length * interval * 1e6);
    const alarm = clock.alarm(() => {
      while (pings.length < count && dueAt() <= clock.now()) pings.push(this.ping(size, { queued: true }));
      if (pings.length < count) alarm.set(dueAt());
    });
    alarm.set(start);
    return pings;
  }

  /** The frame reaches the card at once, whether or not the driver has room. */
  send(bytes: Buffer, flags = 0): void {
    this.adapter.timed.force({ bytes, length: bytes.length, flags });
  }

  /** Never zero, and another for each request, so that a reply shows whose bytes it carries. */
  private nextPadding(): number {
    return (this.padding = (this.padding % 0xff) + 1);
  }

  private pingIn(frame: Buffer): Ping | undefined {
    return this.pings.get(numberOf(unwrapSnap(frame) ?? frame));
  }

  /** This runs inside the card, so whatever it sends is queued. */
  private follow({ direction, data, drop, number }: CardEvent<'frame'>): void {
    const frame = Buffer.from(data);
    if (direction === 'rx') {
      const ping = (drop && this.forcing) || this.pingIn(frame);
      if (ping) Object.assign(ping, { frame: number, drop, delivered: !drop });
    } else if (!drop) {
      const packet = parse(frame);
      if (packet) this.take(packet, frame, `frame ${number}`);
    }
  }

  private take(packet: Packet, frame: Buffer, name: string): void {
    const { guest, self } = this;
    const { from, to } = packet;
    const unknown = guest.mac === BROADCAST;
    if (unknown && this.learns && from.ip !== '0.0.0.0') guest.ip = from.ip;
    if (to.mac === OWN_MAC && frame.length > Math.max(MAX_PADDED, packet.length)) {
      guest.hasTrailers = true;
      if (!guest.isNew && !guest.limits.trailers)
        this.violate(
          'no bytes after a packet but padding',
          `${frame.length - packet.length} more came in ${name}`,
        );
    }

    if (packet.kind === 'arp-request' && to.ip === self.ip) {
      const reply = framed(arp('arp-reply', self, from, packet.vlan), packet.snap);
      this.adapter.cable.receive(reply, reply.length);
    } else if (packet.kind === 'arp-reply' && to.mac === OWN_MAC && from.ip === guest.ip) {
      this.arpReply = frame;
      guest.mac = from.mac;
      guest.snap = packet.snap ?? false;
    } else if (packet.kind === 'echo-reply' && to.mac === OWN_MAC) this.checkReply(packet, frame, name);
  }

  private checkReply(
    { number, intact, size }: Packet & { kind: 'echo-reply' },
    frame: Buffer,
    name: string,
  ): void {
    const ping = this.pings.get(number);
    if (!ping || !intact || size !== ping.size)
      return this.violate('every reply intact', `one of ${frame.length} bytes (${name}) was damaged`);
    if (ping.reply)
      return this.violate(
        'every reply once',
        `the one to ping ${number}${frameOf(ping)} came again as ${name}`,
      );
    if (number < this.lastAnswered)
      this.violate(
        'replies in order',
        `the one to ping ${number}${frameOf(ping)} came as ${name}, after that to ${this.lastAnswered}`,
      );
    this.lastAnswered = number;
    ping.reply = frame;
  }

  private violate(expected: string, came: string): void {
    this.clock.abort(new Failure(expected, came, ['send', 'received', 'sent']));
  }
}

const framed = (frame: Buffer, snap?: boolean): Buffer => (snap ? wrapSnap(frame) : frame);

function padded(frame: Buffer, byte: number): Buffer {
  return Buffer.concat([frame, Buffer.alloc(Math.max(0, MIN_FRAME - frame.length), byte)]);
}

/** Of a ping of ours, with or without a tag. */
function numberOf(frame: Buffer): number {
  if (
    frame.length < MIN_ECHO + 4 * Number(frame[12] === 0x81) ||
    frame.toString('hex', 6, 12) !== OWN_MAC.replaceAll(':', '')
  )
    return 0;
  const at = frame[12] === 0x81 ? 16 : 12;
  return frame[at + 1] === 0 ? frame.readUInt32BE(at + 26) : 0;
}
