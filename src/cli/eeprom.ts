import { readEeprom } from '../server/adapter/eeprom-file.ts';
import { UsageError, asUsage } from '../host/errors.ts';
import { parseBoard } from '../server/adapter/spelling.ts';
import { BOARDS, pciId, type Board } from '../device/board/catalogue.ts';
import { checkRecords, storedMac, type RecordReport } from '../device/board/eeprom-image.ts';
import { AUTOLOAD_ADDRESS, AUTOLOAD_SIZE, autoloadChecksum } from '../device/chip/pci-config.ts';
import { hex } from '../device/pci/registers.ts';
import { columns, printLines } from './output.ts';

interface Identity {
  pciId: string;
  revision: number;
  subclass: number;
  minGnt: number;
  maxLat: number;
  checksumHolds: boolean;
}

function identityOf(image: Buffer): Identity {
  const bytes = image.subarray(AUTOLOAD_ADDRESS, AUTOLOAD_ADDRESS + AUTOLOAD_SIZE + 1);
  const [revision, subclass, minGnt, maxLat] = bytes.subarray(4);
  const id = pciId({ vendor: bytes.readUInt16LE(0), device: bytes.readUInt16LE(2) });
  return { pciId: id, revision, subclass, minGnt, maxLat, checksumHolds: autoloadChecksum(bytes) === 0 };
}

const h = (value: number): string => `${hex(value, 2)}h`;

function recordRow({ maker }: Board, { name, at, bytes, checksumHolds, problem }: RecordReport): string[] {
  const verdict = problem ?? (checksumHolds ? 'checksum holds' : 'has no checksum');
  return [
    `${maker} ${name} record`,
    `at ${h(at)}: ${bytes.map((byte) => hex(byte, 2)).join(' ')}: ${verdict}`,
  ];
}

export async function showEeprom(args: { file: string; board?: string; json?: boolean }): Promise<number> {
  const { image } = asUsage(undefined, () => readEeprom(args.file));
  if (!image) throw new UsageError(`there is no file ${JSON.stringify(args.file)}; check the path`);
  const identity = identityOf(image);
  const { board: chosen } = args;
  const board =
    chosen === undefined
      ? BOARDS.find((candidate) => pciId(candidate) === identity.pciId)
      : asUsage('--board', () => parseBoard(chosen));
  // A board that we do not know is likeliest laid out as another of its vendor's.
  const layout =
    board ?? BOARDS.find((other) => identity.pciId.startsWith(hex(other.vendor, 4).toLowerCase()));
  const mac = storedMac(layout ?? BOARDS[0], image);
  const records = layout ? checkRecords(layout.maker, image) : [];
  const { revision, subclass, minGnt, maxLat, checksumHolds } = identity;
  const rows = [
    ['board', board ? `${board.name}, ${board.title}` : 'not known; --board names the layout to expect'],
    ['address', mac],
    [
      'identity',
      `${identity.pciId}, revision ${h(revision)}, subclass ${h(subclass)}, MinGnt ${h(minGnt)}, MaxLat ${h(maxLat)}: ` +
        (checksumHolds ? 'checksum holds' : 'has a wrong checksum, so the chip takes its defaults'),
    ],
    ...(layout ? records.map((record) => recordRow(layout, record)) : []),
  ];
  await printLines(
    args.json ? [JSON.stringify({ board: board?.name, mac, identity, records })] : columns(rows),
  );
  return 0;
}
