import { bytesUpTo, fields, storedAs, upTo, word, type Fields, type Shape } from '../pci/state.ts';

export const FrameFlag = {
  BAD_CRC: 1,
  CODE_ERROR: 2,
  /** 100VG-AnyLAN demand priority. */
  HIGH_PRIORITY: 4,
  /** The sender's own CRC lies in the four bytes after `length`. */
  HAS_CRC: 8,
} as const;

/** A frame without its CRC. The record and its bytes are reused, so whoever keeps one copies it. */
export interface Frame {
  bytes: Buffer;
  length: number;
  flags: number;
}

export const CRC_SIZE = 4;
export const MIN_FRAME = 60;
/** With a VLAN tag. */
export const MAX_ETHERNET_FRAME = 1518;
/** A list's size field has 16 bits. */
export const MAX_FRAME = 0xffff;

/** A frame as it is saved: its bytes in use, with the CRC that may follow them. */
export const SAVED_FRAME: Fields = { bytes: bytesUpTo(MAX_FRAME + CRC_SIZE), length: word, flags: upTo(0xf) };

export function copyOf({ bytes, length, flags }: Frame, size = length): Frame {
  const used = Math.max(size, flags & FrameFlag.HAS_CRC ? length + CRC_SIZE : length);
  return { bytes: Buffer.from(bytes.subarray(0, used)), length, flags };
}

/** For a frame that keeps its buffer. */
export const FRAME: Shape<Frame> = storedAs(
  fields(SAVED_FRAME),
  copyOf,
  ({ bytes, length, flags }, frame: Frame) => {
    frame.bytes.set(bytes.subarray(0, frame.bytes.length));
    return Object.assign(frame, { length, flags });
  },
);

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let remainder = byte;
  for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? 0xedb88320 : 0);
  return remainder;
});

/** The frame check sequence as a signed word, to be stored little-endian. */
export function crcOf({ bytes, length }: Frame): number {
  let crc = -1;
  for (let i = 0; i < length; i++) crc = (crc >>> 8) ^ CRC_TABLE[(crc ^ bytes[i]) & 0xff];
  return ~crc;
}
