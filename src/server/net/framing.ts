import { ETHERNET, EtherType, IPV4, fragment, limitSegments } from './ipv4.ts';
import { SNAP_MTU, unwrapSnap, wrapSnap } from './snap.ts';

const ARP = { SENDER: 28, TARGET: 38 } as const;
/** 1452 would fit, but Microsoft's TCP/IP for DOS then loses each full segment before its driver sees it. */
const MAX_SEGMENT = 1448;
/** More than a guest has. Past it, all are forgotten and learned again. */
const MAX_ADDRESSES = 1024;

/** The IPv4 address at one end of an IPv4 or ARP frame. */
function addressAt(frame: Buffer, length: number, inIpv4: number, inArp: number): number | undefined {
  const type = frame.readUInt16BE(ETHERNET.TYPE);
  const at = type === EtherType.IPV4 ? inIpv4 : type === EtherType.ARP ? inArp : length;
  return at + 4 <= length ? frame.readInt32BE(at) : undefined;
}

/**
 * Lets a network that knows only Ethernet II talk to a guest that uses SNAP. Each address of the guest's
 * is answered as it last spoke, since two stacks may share the card. Any other goes by the latest frame.
 */
export class Framing {
  private readonly usesSnap = new Map<number, boolean>();
  private latestUsedSnap = false;

  constructor(private readonly deliver: (frame: Buffer, length: number) => void) {}

  /** The Ethernet II form of an IPv4 or ARP frame in SNAP. Undefined for any other frame. */
  fromGuest(frame: Buffer, length: number): Buffer | undefined {
    const unwrapped = unwrapSnap(frame, length);
    if (!unwrapped && this.usesSnap.size === 0) return undefined;
    const sender = addressAt(unwrapped ?? frame, unwrapped?.length ?? length, IPV4.SOURCE, ARP.SENDER);
    if (sender === undefined) return undefined;
    if (this.usesSnap.size >= MAX_ADDRESSES) this.usesSnap.clear();
    this.usesSnap.set(sender, (this.latestUsedSnap = unwrapped !== undefined));
    return unwrapped;
  }

  toGuest(frame: Buffer, length: number): void {
    const target =
      this.usesSnap.size > 0 ? addressAt(frame, length, IPV4.DESTINATION, ARP.TARGET) : undefined;
    if (target === undefined || !(this.usesSnap.get(target) ?? this.latestUsedSnap))
      return this.deliver(frame, length);
    const whole = frame.subarray(0, length);
    if (whole.readUInt16BE(ETHERNET.TYPE) === EtherType.IPV4) limitSegments(whole, MAX_SEGMENT);
    const pieces = length - ETHERNET.HEADER > SNAP_MTU ? fragment(whole, SNAP_MTU) : [whole];
    for (const piece of pieces.map(wrapSnap)) this.deliver(piece, piece.length);
  }
}
