/** IPv4 packets in Ethernet II frames. Offsets count from the start of the frame. */

export const ETHERNET = { SOURCE: 6, TYPE: 12, HEADER: 14 } as const;
export const EtherType = { IPV4: 0x0800, ARP: 0x0806, IPV6: 0x86dd } as const;
// prettier-ignore
export const IPV4 = {
  LENGTH: 16, FRAGMENT: 20, PROTOCOL: 23, CHECKSUM: 24, SOURCE: 26, DESTINATION: 30, MIN_HEADER: 20,
} as const;
const MORE_FRAGMENTS = 0x2000;
const TCP = { PROTOCOL: 6, HEADER_WORDS: 12, CHECKSUM: 16, OPTIONS: 20, MSS_OPTION: 0x0204 } as const;

/** Where the packet's data starts. */
export const payloadAt = (frame: Buffer): number => ETHERNET.HEADER + 4 * (frame[ETHERNET.HEADER] & 0xf);

/** Where the packet ends, and any padding starts. */
export const packetEnd = (frame: Buffer): number => ETHERNET.HEADER + frame.readUInt16BE(IPV4.LENGTH);

/** 0 for a header whose checksum is right. */
function headerSum(frame: Buffer): number {
  let sum = 0;
  for (let at = ETHERNET.HEADER, end = payloadAt(frame); at < end; at += 2)
    sum += (frame[at] << 8) | frame[at + 1];
  return sum % 0xffff;
}

/** Whether the frame holds a whole packet with a sound header. */
export function isSoundIpv4(frame: Buffer, length: number): boolean {
  const least = ETHERNET.HEADER + IPV4.MIN_HEADER;
  if (length < least || frame[ETHERNET.HEADER] >> 4 !== 4) return false;
  const [start, end] = [payloadAt(frame), packetEnd(frame)];
  return least <= start && start <= end && end <= length && headerSum(frame) === 0;
}

/** Fits the header's length and checksum to a frame that has no padding. */
export function seal(frame: Buffer): Buffer {
  frame.writeUInt16BE(frame.length - ETHERNET.HEADER, IPV4.LENGTH);
  frame.writeUInt16BE(0, IPV4.CHECKSUM);
  frame.writeUInt16BE(0xffff - headerSum(frame), IPV4.CHECKSUM);
  return frame;
}

/** Splits a packet, or a fragment of one, into fragments of at most `mtu` bytes. */
export function fragment(frame: Buffer, mtu: number): Buffer[] {
  const header = frame.subarray(0, payloadAt(frame));
  const payload = frame.subarray(header.length, packetEnd(frame));
  const step = (mtu + ETHERNET.HEADER - header.length) & ~7;
  return Array.from({ length: Math.ceil(payload.length / step) }, (_, i) => {
    const piece = Buffer.concat([header, payload.subarray(i * step, (i + 1) * step)]);
    const more = (i + 1) * step < payload.length ? MORE_FRAGMENTS : 0;
    piece.writeUInt16BE((frame.readUInt16BE(IPV4.FRAGMENT) + (i * step) / 8) | more, IPV4.FRAGMENT);
    return seal(piece);
  });
}

/** Lowers the segment size that a TCP header offers as its first option, which is where libslirp puts it. */
export function limitSegments(frame: Buffer, limit: number): void {
  if (frame[IPV4.PROTOCOL] !== TCP.PROTOCOL || frame.readUInt16BE(IPV4.FRAGMENT) % MORE_FRAGMENTS > 0) return;
  const tcp = frame.subarray(payloadAt(frame));
  const options = tcp.subarray(TCP.OPTIONS, 4 * (tcp[TCP.HEADER_WORDS] >> 4));
  if (options.length < 4 || options.readUInt16BE(0) !== TCP.MSS_OPTION) return;
  const excess = options.readUInt16BE(2) - limit;
  if (excess <= 0) return;
  options.writeUInt16BE(limit, 2);
  tcp.writeUInt16BE((tcp.readUInt16BE(TCP.CHECKSUM) + excess) % 0xffff, TCP.CHECKSUM);
}

/** Drivers pad to 60 bytes, or like Linux to 64. */
const MAX_PADDED = 64;

/** The frame's length, without any padding after an IPv4 packet. */
export function withoutPadding(bytes: Buffer, length: number): number {
  const isIpv4 = bytes.readUInt16BE(ETHERNET.TYPE) === EtherType.IPV4;
  return length <= MAX_PADDED && isIpv4 && isSoundIpv4(bytes, length) ? packetEnd(bytes) : length;
}
