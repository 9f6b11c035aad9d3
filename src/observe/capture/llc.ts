/** What 802.3 frames carry: LLC, and in it SNAP, Novell's IPX and Microsoft's NetBEUI. */
import { hex } from '../../device/pci/registers.ts';
import { add, printable, take, type Packet } from './layers.ts';

type Names = Partial<Record<number, string>>;

const Sap = { SNAP: 0xaa, IPX: 0xe0, NETBEUI: 0xf0 } as const;
const UI = 0x03;
const POLL = 0x10;
const SUPERVISORY = ['RR', 'RNR', 'REJ', 'SREJ'];
// prettier-ignore
const UNNUMBERED: Names = {
  0x03: 'UI', 0x0f: 'DM', 0x43: 'DISC', 0x63: 'UA', 0x6f: 'SABME', 0x87: 'FRMR', 0xaf: 'XID', 0xe3: 'TEST',
};
/** The makers' codes after which SNAP has an Ethernet type: RFC 1042's and 802.1H's. */
const ETHERNET_CODES = [0, 0xf8];
const IPX_SOCKETS: Names = { 0x451: 'NCP', 0x452: 'SAP', 0x453: 'RIP', 0x455: 'NetBIOS' };
// prettier-ignore
const NETBEUI_COMMANDS: Names = {
  0x00: 'add group name query', 0x01: 'add name query', 0x02: 'name in conflict', 0x03: 'status query',
  0x07: 'terminate trace', 0x08: 'datagram', 0x09: 'datagram broadcast', 0x0a: 'name query',
  0x0d: 'add name response', 0x0e: 'name recognized', 0x0f: 'status response', 0x13: 'terminate trace',
  0x14: 'data ack', 0x15: 'data first middle', 0x16: 'data only last', 0x17: 'session confirm',
  0x18: 'session end', 0x19: 'session initialize', 0x1a: 'no receive', 0x1b: 'receive outstanding',
  0x1c: 'receive continue', 0x1f: 'session alive',
};
/** The length of a header that has names in it, and not session numbers. */
const NETBEUI_WITH_NAMES = 44;

export function ipx(packet: Packet, bytes: Buffer): void {
  const [to, from] = [6, 18].map((at) => ({
    node: `${take(bytes, at, 4).toString('hex')}.${take(bytes, at + 4, 6).toString('hex')}`,
    socket: bytes.readUInt16BE(at + 10),
  }));
  Object.assign(packet, { source: from.node, destination: to.node });
  const service = IPX_SOCKETS[to.socket] ?? IPX_SOCKETS[from.socket] ?? `type ${bytes[5]}`;
  add(packet, 'IPX', `${hex(from.socket, 4)} > ${hex(to.socket, 4)} ${service} len ${bytes.readUInt16BE(2)}`);
}

function netbeui(packet: Packet, bytes: Buffer): void {
  const command = NETBEUI_COMMANDS[bytes.readUInt8(4)] ?? `command ${hex(bytes[4], 2)}`;
  if (bytes.readUInt16LE(0) !== NETBEUI_WITH_NAMES)
    return add(packet, 'NetBEUI', `${command} ${bytes.readUInt8(13)} > ${bytes[12]}`);
  const names = [28, 12]
    .filter((at) => bytes.readUInt8(at) !== 0)
    .map((at) => `${take(bytes, at, 15).toString('latin1').trimEnd()}<${hex(bytes.readUInt8(at + 15), 2)}>`);
  add(packet, 'NetBEUI', `${command} ${printable(names.join(' > '))}`);
}

function describeControl(bytes: Buffer): string {
  const control = bytes.readUInt8(2);
  if ((control & 3) === 3) return UNNUMBERED[control & ~POLL] ?? `control ${hex(control, 2)}`;
  const kind = control & 1 ? SUPERVISORY[(control >> 2) & 3] : `I seq ${control >> 1}`;
  return `${kind} ack ${bytes.readUInt8(3) >> 1}`;
}

/** Decodes an 802.3 frame's data. Returns what SNAP carries, if that has an Ethernet type. */
export function llc(packet: Packet, bytes: Buffer): { type: number; bytes: Buffer } | undefined {
  // Novell's first framing has no LLC. It is known by IPX's unused checksum.
  if (bytes.readUInt16BE(0) === 0xffff) return void ipx(packet, bytes);
  const [sap, from, control] = bytes;
  add(packet, 'LLC', `${hex(from, 2)} > ${hex(sap, 2)} ${describeControl(bytes)}`);
  const numbered = (control & 1) === 0;
  if (!numbered && (control & ~POLL) !== UI) return undefined;
  const data = bytes.subarray(numbered ? 4 : 3);
  if (sap === Sap.IPX) ipx(packet, data);
  if (sap === Sap.NETBEUI) netbeui(packet, data);
  if (sap !== Sap.SNAP) return undefined;
  const [code, type] = [data.readUIntBE(0, 3), data.readUInt16BE(3)];
  add(packet, 'SNAP', `OUI ${hex(code, 6)} type ${hex(type, 4)}`);
  return ETHERNET_CODES.includes(code) ? { type, bytes: data.subarray(5) } : undefined;
}
