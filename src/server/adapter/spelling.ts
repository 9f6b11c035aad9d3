/** Reads an address or a board as people and other programs write them. */
import { distance } from 'fastest-levenshtein';
import { BOARDS, pciId, type Board } from '../../device/board/catalogue.ts';

export const DEFAULT_MAC = '52:54:00:54:4c:01';
/** Plain as lspci prints them, as Windows names a device, and as Linux's module aliases do. */
const PCI_IDS = [
  /(?:^|\[)(?:0x)?([\da-f]{3,4})h?\s*[:,/ ]\s*(?:0x)?([\da-f]{1,4})h?(?:$|\])/,
  /ven_([\da-f]{4})&dev_([\da-f]{4})/,
  /^pci:v0000([\da-f]{4})d0000([\da-f]{4})/,
];

export function parseMac(text: string): Buffer {
  const groups = text
    .trim()
    .replace(/^0x/i, '')
    .split(/[:.\s-]/);
  // Only between the usual separators can a group's leading zeros be left out.
  const width = groups.length === 6 ? 2 : groups.length === 3 && text.includes('.') ? 4 : 0;
  const digits = groups.map((group) => group && group.padStart(width, '0'));
  if (!/^[\da-f]{12}$/i.test(digits.join('')) || digits.some(({ length }) => length * groups.length !== 12))
    throw new Error(
      `${JSON.stringify(text)} is no MAC address; write six pairs of hex digits, like ${DEFAULT_MAC}`,
    );
  const mac = Buffer.from(digits.join(''), 'hex');
  if (mac[0] & 1 || !mac.some(Boolean))
    throw new Error(
      `${text.trim()} is a group or null address; a card needs an even first byte, like ${DEFAULT_MAC}`,
    );
  return mac;
}

const bare = (text: string): string => text.toLowerCase().replace(/[^a-z\d]/g, '');

export function parseBoard(text: string): Board {
  const [, ...ids] = PCI_IDS.map((pattern) => pattern.exec(text.trim().toLowerCase())).find(Boolean) ?? [];
  const id = ids.map((part) => part.padStart(4, '0')).join(':');
  const wanted = bare(text.slice(0, 200));
  const board = BOARDS.find(
    (other) => pciId(other) === id || [other.name, other.title].map(bare).includes(wanted),
  );
  if (board) return board;
  const gap = ({ name }: Board): number =>
    wanted.length > 3 && bare(name).includes(wanted) ? 1 : distance(wanted, bare(name));
  const [nearest] = BOARDS.toSorted(
    (one, other) => gap(one) - gap(other) || one.name.length - other.name.length,
  );
  const guess = gap(nearest) <= nearest.name.length / 3 ? `did you mean ${nearest.name}? ` : '';
  throw new Error(
    `there is no board ${JSON.stringify(text)}; ${guess}"thunderlan boards" lists the names and IDs`,
  );
}
