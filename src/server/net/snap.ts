/** IP and ARP in 802.3 frames with an LLC and a SNAP header, as RFC 1042 has them. */

const TYPE_AT = 12;
const HEADER = 14;
/** A type field up to this is the length of an 802.3 frame's data. */
const MAX_DATA = 1500;
/** LLC to and from the SNAP service, unnumbered, and no maker's code. An Ethernet type follows. */
const SNAP = Buffer.of(0xaa, 0xaa, 0x03, 0, 0, 0);
/** The length field takes the type's place, so a frame grows by this. */
const OVERHEAD = SNAP.length + 2;

/** The longest packet that fits. */
export const SNAP_MTU = MAX_DATA - OVERHEAD;

/** The Ethernet II frame that a SNAP frame stands for, without padding. Undefined for any other frame. */
export function unwrapSnap(frame: Buffer, length = frame.length): Buffer | undefined {
  if (length < HEADER + OVERHEAD) return undefined;
  const data = frame.readUInt16BE(TYPE_AT);
  if (data > MAX_DATA || data < OVERHEAD || HEADER + data > length) return undefined;
  if (SNAP.compare(frame, HEADER, HEADER + SNAP.length) !== 0) return undefined;
  return Buffer.concat([frame.subarray(0, TYPE_AT), frame.subarray(HEADER + SNAP.length, HEADER + data)]);
}

/** The SNAP form of an Ethernet II frame whose packet is at most SNAP_MTU long. */
export function wrapSnap(frame: Buffer): Buffer {
  const data = frame.length - HEADER + OVERHEAD;
  const length = Buffer.of(data >> 8, data);
  return Buffer.concat([frame.subarray(0, TYPE_AT), length, SNAP, frame.subarray(TYPE_AT)]);
}
