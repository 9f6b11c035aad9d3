/** Finds a saved machine's files from any folder, also after they have been moved or copied with the save. */
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { renameImage, renameIn, renamePaths, type Rename } from '../qemu/paths.ts';
import type { Description, DiskFile } from './description.ts';
import { renameForward, renameNetdev } from './network.ts';

/** The same machine, with each of its paths renamed. */
export function withPaths<Saved extends Description>(saved: Saved, rename: Rename): Saved {
  const renamed = <Item extends { path: string }>(item: Item): Item => ({ ...item, path: rename(item.path) });
  const forwards = (specs: string[]): string[] => specs.map((spec) => renameForward(spec, rename));
  const section = (text: string): string =>
    text.replace(
      /^(\S*) (.*)$/s,
      (_, name: string, value: string) => `${name} ${renameIn(name, value, rename)}`,
    );
  return {
    ...saved,
    args: renamePaths(saved.args, rename),
    config: saved.config.map(section),
    drives: saved.drives.map((drive) => ({
      ...drive,
      medium: drive.medium && { ...drive.medium, filename: renameImage(drive.medium.filename, rename) },
      files: drive.files.map(renamed),
      layers: drive.layers?.map(renamed),
      folders: drive.folders?.map(renamed),
    })),
    memory: saved.memory?.map(({ id, file }) => ({ id, file: renamed(file) })),
    cards: saved.cards.map(({ options, ...card }) => ({
      ...card,
      options: {
        ...options,
        netdev: renameNetdev(options.netdev, rename),
        eeprom: options.eeprom && rename(options.eeprom),
        rom: options.rom && rename(options.rom),
      },
      forwards: { added: forwards(card.forwards.added), removed: forwards(card.forwards.removed) },
    })),
  };
}

export function pathsOf(saved: Description): string[] {
  const paths = new Set<string>();
  withPaths(saved, (path) => (paths.add(path), path));
  return [...paths];
}

export const diskFiles = ({ drives }: Description): DiskFile[] => drives.flatMap(({ files }) => files);

/** Each path that leads through a link to a folder, with where that leads. */
export function linksOf(saved: Description): [string, string][] {
  return pathsOf(saved).flatMap((path): [string, string][] => {
    if (!existsSync(dirname(path))) return [];
    const real = join(realpathSync.native(dirname(path)), basename(path));
    return real === resolve(path) ? [] : [[path, real]];
  });
}

const isWithin = (folder: string, path: string): boolean => !/^\.\.(\/|$)/.test(relative(folder, path));

interface Move {
  from: string;
  to: string;
}

const moved = ({ from, to }: Move, path: string): string => join(to, relative(from, path));

/** The outermost folder that has come along with the save, as the machine's files in it show. A save may also move alone. */
function findMove({ from, to }: Move, paths: string[]): Move | undefined {
  if (from === to) return undefined;
  const cameAlong = (move: Move, path: string): boolean =>
    path !== move.from && isWithin(move.from, path) && existsSync(moved(move, path));
  let found =
    !existsSync(from) || paths.some((path) => cameAlong({ from, to }, path)) ? { from, to } : undefined;
  for (let inner = { from, to }; basename(inner.from) === basename(inner.to);) {
    const outer = { from: dirname(inner.from), to: dirname(inner.to) };
    // A folder of the same name out there is too likely to be another.
    const files = paths.filter((path) => !isWithin(inner.from, path) && cameAlong(outer, path));
    if (files.some((path) => statSync(moved(outer, path)).isFile())) found = outer;
    inner = outer;
  }
  return found;
}

/** Version 1 says neither where the machine ran nor where it was saved, so its disks must tell. */
function originOf(saved: Description, here: string): { folder: string; savedIn: string } {
  const disks = diskFiles(saved).map(({ path }) => path);
  const isHere = disks.some((path) => !isAbsolute(path) && existsSync(join(here, path)));
  const beside = disks.find((path) => isAbsolute(path) && existsSync(join(here, basename(path))));
  const { folder = isHere ? here : process.cwd(), savedIn = beside ? dirname(beside) : here } = saved;
  return { folder, savedIn };
}

/** The machine with its paths as they must be spelt now, for a save that lies in the folder `here`. */
export function locate(saved: Description, here: string): Description {
  const { folder, savedIn } = originOf(saved, here);
  const links = new Map(saved.links);
  const formerly = (path: string): string => links.get(path) ?? resolve(folder, path);
  const move = findMove({ from: savedIn, to: here }, pathsOf(saved).map(formerly));
  const onlyRead = new Set(
    saved.drives
      .flatMap(({ medium, overlay, files, layers = [] }): { path: string }[] =>
        medium?.readOnly || overlay ? files : layers.slice(1),
      )
      .map(({ path }) => formerly(path)),
  );
  const follow = (move: Move, path: string): string => {
    const now = moved(move, path);
    if (!existsSync(now)) return onlyRead.has(path) && existsSync(path) ? path : now;
    // A link that was copied may still lead to the original.
    const real = realpathSync.native(now);
    return isWithin(move.from, real) && !isWithin(move.to, real) ? moved(move, real) : now;
  };
  return withPaths(saved, (path, searched) => {
    const then = formerly(path);
    const now = move && isWithin(move.from, then) ? follow(move, then) : then;
    const isLost = !existsSync(now) && (searched || (!move && !isAbsolute(path) && existsSync(path)));
    return isLost || now === resolve(path) ? path : now;
  });
}
