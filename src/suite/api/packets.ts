/** The few packets that the far end speaks: ARP and ICMP echo, on Ethernet. */
import { unwrapSnap } from '../../server/net/snap.ts';

export const BROADCAST = 'ff:ff:ff:ff:ff:ff';
export const HEADER_SIZE = 14;
/** An echo with no payload. */
export const MIN_ECHO = 42;
export const MAX_SIZE = 1514;
const EtherType = { IP: 0x0800, ARP: 0x0806, VLAN: 0x8100 };
const ARP_PREFIX = Buffer.from('000108000604', 'hex');
const ARP_SIZE = 28;
export const SNAP_SIZE = 8;
const Icmp = { PROTOCOL: 1, REPLY: 0, REQUEST: 8, SIZE: 8 };

export interface Host {
  mac: string;
  ip: string;
}

/** A frame taken apart. `length` is where its packet ends, and so where any padding begins. */
export type Packet = { from: Host; to: Host; vlan?: number; snap?: boolean; length: number } & (
  | { kind: 'arp-request' | 'arp-reply' | 'ip' }
  | { kind: 'echo-reply'; number: number; size: number; intact: boolean }
);

export const macBytes = (mac: string): Buffer => Buffer.from(mac.replaceAll(':', ''), 'hex');
export const macText = (bytes: Buffer, at = 0): string =>
  bytes.toString('hex', at, at + 6).replace(/..\B/g, '$&:');
const ipBytes = (ip: string): Buffer => Buffer.from(ip.split('.').map(Number));
const ipText = (bytes: Buffer, at: number): string => bytes.subarray(at, at + 4).join('.');
const word = (value: number): Buffer => Buffer.of(value >> 8, value);

function checksum(bytes: Buffer): number {
  let sum = 0;
  for (let i = 0; i < bytes.length; i++) sum += i & 1 ? bytes[i] : bytes[i] << 8;
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return sum ^ 0xffff;
}

/** No two echoes, and no two places in one, look alike. */
function payload(number: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  for (let i = 0, state = number; i < length; i++) {
    state = Math.imul(state, 1103515245) + 12345;
    bytes[i] = state >>> 24;
  }
  return bytes;
}

function ethernet(
  from: string,
  to: string,
  type: number,
  vlan: number | undefined,
  ...parts: Buffer[]
): Buffer {
  const tag = vlan === undefined ? [] : [word(EtherType.VLAN), word(vlan)];
  return Buffer.concat([macBytes(to), macBytes(from), ...tag, word(type), ...parts]);
}

export function arp(kind: 'arp-request' | 'arp-reply', from: Host, to: Host, vlan?: number): Buffer {
  const target = kind === 'arp-request' ? Buffer.alloc(6) : macBytes(to.mac);
  const hosts = [macBytes(from.mac), ipBytes(from.ip), target, ipBytes(to.ip)];
  return ethernet(
    from.mac,
    to.mac,
    EtherType.ARP,
    vlan,
    ARP_PREFIX,
    word(kind === 'arp-request' ? 1 : 2),
    ...hosts,
  );
}

/** `size` is that of the frame with no tag and no padding. */
export function echoRequest(from: Host, to: Host, number: number, size: number, vlan?: number): Buffer {
  const icmp = Buffer.concat([Buffer.alloc(Icmp.SIZE), payload(number, size - MIN_ECHO)]);
  icmp[0] = Icmp.REQUEST;
  icmp.writeUInt32BE(number, 4);
  icmp.writeUInt16BE(checksum(icmp), 2);
  const fields = Buffer.of(
    0x45,
    0,
    ...word(size - HEADER_SIZE),
    ...word(number),
    0,
    0,
    64,
    Icmp.PROTOCOL,
    0,
    0,
  );
  const ip = Buffer.concat([fields, ipBytes(from.ip), ipBytes(to.ip)]);
  ip.writeUInt16BE(checksum(ip), 10);
  return ethernet(from.mac, to.mac, EtherType.IP, vlan, ip, icmp);
}

/** Of a frame with no tag. */
export function hasTcpChecksum(frame: Buffer): boolean {
  const ip = frame.subarray(HEADER_SIZE);
  const segment = ip.subarray(4 * (ip[0] & 0x0f), ip.readUInt16BE(2));
  return checksum(Buffer.concat([ip.subarray(12, 20), word(ip[9]), word(segment.length), segment])) === 0;
}

/** Undefined for anything but ARP and IPv4. */
export function parse(frame: Buffer): Packet | undefined {
  const plain = unwrapSnap(frame);
  const inner = plain && parse(plain);
  if (plain) return inner && { ...inner, snap: true, length: inner.length + SNAP_SIZE };
  if (frame.length < MIN_ECHO) return undefined;
  const vlan = frame.readUInt16BE(12) === EtherType.VLAN ? frame.readUInt16BE(14) & 0xfff : undefined;
  const at = vlan === undefined ? HEADER_SIZE : HEADER_SIZE + 4;
  const body = frame.subarray(at);
  const hosts = (from: number, to: number): { from: Host; to: Host; vlan?: number } => ({
    from: { mac: macText(frame, 6), ip: ipText(body, from) },
    to: { mac: macText(frame), ip: ipText(body, to) },
    vlan,
  });
  const type = frame.readUInt16BE(at - 2);
  if (type === EtherType.ARP && body.length >= ARP_SIZE)
    return { ...hosts(14, 24), kind: body[7] === 1 ? 'arp-request' : 'arp-reply', length: at + ARP_SIZE };
  if (type !== EtherType.IP) return undefined;

  const size = body.readUInt16BE(2);
  const headerSize = 4 * (body[0] & 0x0f);
  const icmp = body.subarray(headerSize, size);
  const packet = { ...hosts(12, 16), length: at + size };
  if (body[9] !== Icmp.PROTOCOL || icmp.length < Icmp.SIZE || icmp[0] !== Icmp.REPLY)
    return { ...packet, kind: 'ip' };
  const number = icmp.readUInt32BE(4);
  const whole = size <= body.length && checksum(body.subarray(0, headerSize)) === 0 && checksum(icmp) === 0;
  const intact = whole && icmp.subarray(Icmp.SIZE).equals(payload(number, icmp.length - Icmp.SIZE));
  return { ...packet, kind: 'echo-reply', number, size: HEADER_SIZE + size, intact };
}
