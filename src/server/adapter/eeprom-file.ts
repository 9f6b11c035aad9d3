import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import type { Card } from '../../device/board/card.ts';
import { EEPROM_SIZE, checkRecords, storedMac } from '../../device/board/eeprom-image.ts';
import { parseHexDump } from './hex-dump.ts';
import type { Log } from './log.ts';

/** A guest that writes without pause costs the disk one save in this time. */
const SAVE_MS = 100;

const MAX_DUMP = 64 * 1024;

export interface EepromFile {
  path: string;
  /** Left out if there is no such file yet. */
  image?: Buffer;
  /** It is text, and so is never written. */
  isDump: boolean;
}

export function readEeprom(path: string): EepromFile {
  const file = statSync(path, { throwIfNoEntry: false });
  if (!file) return { path, isDump: false };
  const refuse = (found: string): Error =>
    new Error(
      `${JSON.stringify(path)} ${found}; an EEPROM is ${EEPROM_SIZE} raw bytes, or a dump of them by ethtool -e, xxd or hexdump -C`,
    );
  if (!file.isFile()) throw refuse('is not a file');
  if (file.size > MAX_DUMP) throw refuse(`has ${file.size} bytes`);
  const bytes = readFileSync(path);
  const isRaw = bytes.length === EEPROM_SIZE;
  try {
    // First, since a dump of repeating rows may happen to be as long as an image.
    const dumped = parseHexDump(bytes, EEPROM_SIZE);
    if (dumped) return { path, image: dumped, isDump: true };
  } catch (error) {
    const isText = bytes.every((byte) => byte >= 0x09 && byte < 0x7f);
    if (!isRaw || isText) throw refuse(`is a dump that ${(error as Error).message}`);
  }
  if (!isRaw) throw refuse(`has ${file.size} bytes and is no dump`);
  return { path, image: bytes, isDump: false };
}

function warnOfRecords({ spec: { board, eeprom } }: Card, path: string, log: Log): void {
  const problems = checkRecords(board.maker, eeprom).flatMap(({ name, problem }) =>
    problem === undefined ? [] : [`its ${name} record ${problem}`],
  );
  if (problems.length === 0) return;
  log.warn(
    `${board.maker}'s own driver would refuse or misread the EEPROM in ${JSON.stringify(path)}: ${problems.join(', and ')}. ` +
      `For a factory image with the same address, give --eeprom a new file and --mac ${storedMac(board, eeprom)}`,
  );
}

/** The file is always the old image or the new one, whole. */
function save(path: string, image: Uint8Array): void {
  const known = existsSync(path);
  const target = known ? realpathSync(path) : path;
  const temporary = `${target}.${randomUUID()}.tmp`;
  try {
    const fd = openSync(temporary, 'wx', known ? statSync(target).mode : 0o666);
    try {
      writeFileSync(fd, image);
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
    renameSync(temporary, target);
  } catch (cause) {
    if (existsSync(temporary)) rmSync(temporary);
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(
      `cannot save the EEPROM to ${JSON.stringify(path)} (${code}); it needs a writable folder with free space`,
      { cause },
    );
  }
}

/** Creates the file if need be and keeps it up with the guest's writes. Returns the way to finish. */
export function keepEeprom(card: Card, { path, isDump }: EepromFile, log: Log): () => void {
  warnOfRecords(card, path, log);
  if (isDump) {
    const stop = card.context.stream.subscribe(['eeprom'], ({ write }) => {
      if (!write) return;
      stop();
      log.warn(
        `the guest's EEPROM writes last only for this run, since ${JSON.stringify(path)} is a dump; to keep them, use raw bytes, as from ethtool -e eth0 raw on`,
      );
    });
    return stop;
  }
  if (!existsSync(path)) save(path, card.snapshot().eeprom);
  let timer: NodeJS.Timeout | undefined;
  let unsaved = false;
  const flush = (): void => {
    clearTimeout(timer);
    timer = undefined;
    try {
      if (unsaved) save(path, card.snapshot().eeprom);
      unsaved = false;
    } catch (error) {
      log.warn((error as Error).message);
    }
  };
  card.context.stream.subscribe(['eeprom'], ({ write }) => {
    unsaved ||= write;
    if (write) timer ??= setTimeout(flush, SAVE_MS);
  });
  return flush;
}
