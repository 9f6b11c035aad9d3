/** The one rule for files: no output is a file that the run uses for anything else, by any spelling or link. */
import { lstatSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute } from 'node:path';
import { UsageError } from '../host/errors.ts';
import type { CardOptions } from '../server/adapter/settings.ts';
import { namedFiles, openFiles } from './qemu/files.ts';

/** Paths by the name that the user knows them by, such as `--trace`. */
export type Files = Record<string, string | readonly string[] | undefined>;

export interface FileUses {
  outputs?: Files;
  inputs?: Files;
  /** Their recordings, EEPROMs and control sockets are outputs, and their ROMs and networks' files are inputs. */
  cards?: CardOptions[];
  qemuArgs?: string[];
  /** A running QEMU. */
  pid?: number;
}

/** The same for every path to one file, also to one that is yet to be made. A device like /dev/null has none. */
function identityOf(path: string): string | undefined {
  if (path === '-') return path;
  const unmade = (): string =>
    dirname(path) === path ? path : `${identityOf(dirname(path))}/${basename(path)}`;
  try {
    const file = statSync(path, { bigint: true, throwIfNoEntry: false });
    if (file?.isCharacterDevice()) return undefined;
    if (file) return file.isBlockDevice() ? `device ${file.rdev}` : `${file.dev}:${file.ino}`;
    if (!lstatSync(path, { throwIfNoEntry: false })) return unmade();
    const target = readlinkSync(path);
    // Not `join`, which would take `..` for the parent of a link and not of where it leads.
    return identityOf(isAbsolute(target) ? target : `${dirname(path)}/${target}`);
  } catch {
    return unmade();
  }
}

function listed(files: Files = {}): { role: string; path: string }[] {
  return Object.entries(files).flatMap(([role, paths = []]) =>
    [paths].flat().map((path) => ({ role, path })),
  );
}

function cardFiles(cards: CardOptions[], roles: ('eeprom' | 'rom' | 'pcap' | 'trace' | 'control')[]): Files {
  const whose = (index: number): string => (cards.length > 1 ? ` of card ${index + 1}` : '');
  return Object.fromEntries(
    cards.flatMap((card, index) => roles.map((role) => [`--${role}${whose(index)}`, card[role]])),
  );
}

/** Throws a UsageError if an output is an input, a file of QEMU's, or another output. It writes nothing. */
export function refuseOverwrites({ outputs, inputs, cards = [], qemuArgs = [], pid }: FileUses): void {
  const written = listed({ ...cardFiles(cards, ['eeprom', 'pcap', 'trace', 'control']), ...outputs });
  if (written.length === 0) return;
  const { files, folders } = namedFiles(qemuArgs);
  const read = listed({
    ...inputs,
    ...cardFiles(cards, ['rom']),
    '--netdev': namedFiles(cards.flatMap(({ netdev = '' }) => ['-netdev', netdev])).files,
    "QEMU's arguments": files,
    'the running QEMU': pid === undefined ? [] : openFiles(pid),
  });
  const roles = new Map(read.reverse().map(({ role, path }) => [identityOf(path), role]));
  for (const { role, path } of written) {
    if (path === '') throw new UsageError(`${role} needs a path`);
    const identity = identityOf(path);
    if (identity === undefined) continue;
    const other = roles.get(identity);
    if (other !== undefined)
      throw new UsageError(
        `${other} and ${role} name the same file, ${JSON.stringify(path)}; give ${role} a file of its own`,
      );
    if (folders.some((folder) => identity.startsWith(`${identityOf(folder)}/`)))
      throw new UsageError(`${role} is in a folder that QEMU makes a disk of; choose a file outside it`);
    roles.set(identity, role);
  }
}
