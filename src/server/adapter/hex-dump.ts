import { stripVTControlCharacters } from 'node:util';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';

interface Row {
  offset: number;
  bytes: Buffer;
  /** A `*` follows: the row repeats up to the next offset. */
  repeats: boolean;
}

const USUAL_WIDTH = 16;

/** Without colours, indentation, a mail's quoting, or a no-break space that lost its encoding. */
function linesOf(file: Buffer): string[] {
  // PowerShell saves as UTF-16, which its byte order mark tells.
  const text = stripVTControlCharacters(legacyHookDecode(file));
  return text.split(/\r\n|\r|\n/).map((line) =>
    line
      .replace(/[\s\ufffd\u200b]+/g, ' ')
      .replace(/^[ >]+/, '')
      .trim(),
  );
}

function rowsOf(lines: string[]): Row[] {
  const rows: Row[] = [];
  for (const line of lines) {
    const last = rows.at(-1);
    if (line === '*' && last) last.repeats = true;
    // Only xxd, which has the colon, prints groups of bytes in their order. Plain hexdump swaps each pair.
    const match =
      /^(?:0x)?([\da-f]{4,8}):((?: (?:[\da-f]{2})+(?= |$))+)/i.exec(line) ??
      /^(?:0x)?([\da-f]{4,8})(?:((?: [\da-f]{2}(?= |$))+)|$)/i.exec(line);
    if (!match || (!match[2] && !last)) continue;
    rows.push({
      offset: parseInt(match[1], 16),
      bytes: Buffer.from((match[2] ?? '').replaceAll(' ', ''), 'hex'),
      repeats: false,
    });
  }
  return rows;
}

/**
 * The bytes in a dump by `ethtool -e`, `xxd` or `hexdump -C`, or undefined if the file holds none. Lines that are no
 * rows, such as a prompt, are passed over. It throws unless the rows give exactly `size` bytes.
 */
export function parseHexDump(file: Buffer, size: number): Buffer | undefined {
  const lines = linesOf(file);
  const plain = lines.filter((line) => /^([\da-f]{2}){8,}$/i.test(line)).join('');
  if (plain.length === 2 * size) return Buffer.from(plain, 'hex');
  const rows = rowsOf(lines);
  if (!rows.some(({ bytes }) => bytes.length > 0)) return undefined;

  // The column of characters may look like more bytes, so the offsets say how wide a row is.
  const steps = rows.slice(1).flatMap(({ offset }, i) => (rows[i].repeats ? [] : [offset - rows[i].offset]));
  const width = steps.at(0) ?? USUAL_WIDTH;
  const image = Buffer.alloc(size);
  const place = (offset: number): string => `offset 0x${offset.toString(16).padStart(4, '0')}`;
  let filled = 0;
  for (const [i, { offset, bytes, repeats }] of rows.entries()) {
    if (offset < filled) throw new Error(`has ${place(offset)} twice or out of order`);
    if (offset > filled) break;
    if (bytes.length === 0) continue;
    const row = bytes.subarray(0, Math.max(1, width));
    filled = Math.max(offset + row.length, (repeats && (rows.at(i + 1)?.offset ?? size)) || 0);
    if (offset >= size || (repeats && filled > size)) throw new Error(`holds more than ${size} bytes`);
    image.fill(row, offset, (filled = Math.min(filled, size)));
  }
  if (filled < size) throw new Error(`lacks the bytes from ${place(filled)}`);
  return image;
}
