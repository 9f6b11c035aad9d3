import { hex } from '../../device/pci/registers.ts';
import { add, mac, printable, take, type Packet } from './layers.ts';
import { ipx, llc } from './llc.ts';

export { printable, type Packet };

const TCP_FLAGS = ['FIN', 'SYN', 'RST', 'PSH', 'ACK', 'URG'];
const DHCP_TYPES = ['', 'Discover', 'Offer', 'Request', 'Decline', 'ACK', 'NAK', 'Release', 'Inform'];
const DNS_TYPES: Partial<Record<number, string>> = {
  1: 'A',
  5: 'CNAME',
  12: 'PTR',
  15: 'MX',
  16: 'TXT',
  28: 'AAAA',
};
const ICMP_TYPES: Partial<Record<number, string>> = {
  0: 'echo reply',
  3: 'unreachable',
  8: 'echo request',
  11: 'time exceeded',
};
// prettier-ignore
const ICMP6_TYPES: Partial<Record<number, string>> = {
  1: 'unreachable', 128: 'echo request', 129: 'echo reply', 133: 'router solicitation', 134: 'router advertisement',
  135: 'neighbour solicitation', 136: 'neighbour advertisement', 143: 'listener report',
};
const DHCP_OPTIONS = 240;
/** A type field up to this is the length of an 802.3 frame's data. */
const MAX_LENGTH = 1500;
const MAX_LAYERS = 8;

const ipv4 = (bytes: Buffer, at: number): string => take(bytes, at, 4).join('.');
const ipv6 = (bytes: Buffer, at: number): string =>
  new URL(
    `http://[${take(bytes, at, 16)
      .toString('hex')
      .replace(/....(?!$)/g, '$&:')}]`,
  ).hostname.slice(1, -1);

function dhcp(packet: Packet, bytes: Buffer): void {
  let type = 'BOOTP';
  for (
    let at = DHCP_OPTIONS;
    at < bytes.length && bytes[at] !== 0xff;
    at += bytes[at] === 0 ? 1 : 2 + bytes.readUInt8(at + 1)
  ) {
    if (bytes[at] === 53) type = DHCP_TYPES.at(bytes.readUInt8(at + 2)) ?? type;
  }
  add(packet, 'DHCP', `${type}${bytes[0] === 2 ? ` ${ipv4(bytes, 16)}` : ''} for ${mac(bytes, 28)}`);
}

function dns(packet: Packet, bytes: Buffer): void {
  const labels = [];
  let at = 12;
  for (let length; (length = bytes.readUInt8(at++)) > 0 && at < 12 + 255; at += length)
    labels.push(take(bytes, at, length).toString('latin1'));
  const type = bytes.readUInt16BE(at);
  const question = `${DNS_TYPES[type] ?? `type ${type}`} ${printable(labels.join('.'))}`;
  add(
    packet,
    'DNS',
    bytes[2] & 0x80 ? `response ${question}, ${bytes.readUInt16BE(6)} answers` : `query ${question}`,
  );
}

function transport(packet: Packet, protocol: number, bytes: Buffer): void {
  if (protocol === 1 || protocol === 58) {
    const name = (protocol === 1 ? ICMP_TYPES : ICMP6_TYPES)[bytes.readUInt8(0)] ?? `type ${bytes[0]}`;
    return add(
      packet,
      protocol === 1 ? 'ICMP' : 'ICMPv6',
      name.startsWith('echo') ? `${name} seq ${bytes.readUInt16BE(6)}` : name,
    );
  }
  if (protocol !== 6 && protocol !== 17) return;
  const ports = [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
  if (protocol === 6) {
    const flags = TCP_FLAGS.filter((_, bit) => bytes.readUInt8(13) & (1 << bit)).join(' ');
    const numbers = `seq ${bytes.readUInt32BE(4)} ack ${bytes.readUInt32BE(8)} win ${bytes.readUInt16BE(14)}`;
    return add(
      packet,
      'TCP',
      `${ports.join(' > ')} [${flags}] len ${bytes.length - 4 * (bytes[12] >> 4)} ${numbers}`,
    );
  }
  add(packet, 'UDP', `${ports.join(' > ')} len ${bytes.readUInt16BE(4) - 8}`);
  if (ports.includes(67)) dhcp(packet, bytes.subarray(8));
  else if (ports.includes(53)) dns(packet, bytes.subarray(8));
}

function network(packet: Packet, type: number, bytes: Buffer): void {
  if (packet.layers.length >= MAX_LAYERS) return;
  if (type <= MAX_LENGTH) {
    const inner = llc(packet, bytes.subarray(0, type));
    if (inner) network(packet, inner.type, inner.bytes);
  } else if (type === 0x8137) {
    ipx(packet, bytes);
  } else if (type === 0x8100 && packet.layers.length < 3) {
    add(packet, 'VLAN', `id ${bytes.readUInt16BE(0) & 0xfff}`);
    network(packet, bytes.readUInt16BE(2), bytes.subarray(4));
  } else if (type === 0x0806) {
    const request = bytes.readUInt16BE(6) === 1;
    add(
      packet,
      'ARP',
      request
        ? `who has ${ipv4(bytes, 24)}? tell ${ipv4(bytes, 14)}`
        : `${ipv4(bytes, 14)} is at ${mac(bytes, 8)}`,
    );
  } else if (type === 0x0800) {
    Object.assign(packet, { source: ipv4(bytes, 12), destination: ipv4(bytes, 16) });
    const fragment = 8 * (bytes.readUInt16BE(6) & 0x1fff);
    add(
      packet,
      'IPv4',
      `${packet.source} > ${packet.destination} protocol ${bytes[9]} ttl ${bytes[8]}${fragment ? ` fragment at ${fragment}` : ''}`,
    );
    if (fragment === 0)
      transport(packet, bytes[9], bytes.subarray(4 * (bytes[0] & 0xf), bytes.readUInt16BE(2)));
  } else if (type === 0x86dd) {
    Object.assign(packet, { source: ipv6(bytes, 8), destination: ipv6(bytes, 24) });
    add(packet, 'IPv6', `${packet.source} > ${packet.destination} next ${bytes[6]} hops ${bytes[7]}`);
    const payload = bytes.subarray(40, 40 + bytes.readUInt16BE(4));
    // Multicast listener reports come behind a hop-by-hop header.
    if (bytes[6] === 0)
      transport(packet, payload.readUInt8(0), payload.subarray(8 + 8 * payload.readUInt8(1)));
    else transport(packet, bytes[6], payload);
  }
}

/** Decodes as much of any bytes as makes sense. */
export function decodePacket(data: Uint8Array): Packet {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const packet: Packet = { source: '', destination: '', protocol: 'Ethernet', info: '', layers: [] };
  try {
    Object.assign(packet, { destination: mac(bytes, 0), source: mac(bytes, 6) });
    const type = bytes.readUInt16BE(12);
    const field = type <= MAX_LENGTH ? `length ${type}` : `type ${hex(type, 4)}`;
    add(packet, 'Ethernet', `${packet.source} > ${packet.destination} ${field}`);
    network(packet, type, bytes.subarray(14));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    packet.info = `${packet.info} (cut short)`.trim();
  }
  return packet;
}
