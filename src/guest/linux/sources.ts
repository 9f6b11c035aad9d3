/** Which of the user's files a module's build needs. The build works on a copy of these, and so can write to none. */
import { existsSync, readFileSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { asUsage } from '../../host/errors.ts';
import { isFile, pathsIn } from './image.ts';

const MAX_FILES = 20_000;
const MAKEFILE = /^(Kbuild|Makefile)|\.(mk|mak|make|inc)$/;
const CODE = /\.[chS]$/;
const BUILT = /\.(k?o|mod|mod\.c|cmd)$/;
const OTHER_FOLDER = /^\.|^(node_modules|test-results)$/;
const INCLUDE = /^\s*#\s*include\s*["<]([^">\n]+)/gm;
/** Such as `../common` in `-I$(src)/../common`. */
const UPWARD_PATH = /(?<![\w.])\.\.(?:\/[\w.+-]+)*/g;
/** Comments, and the bare `..` of a recipe such as `cp tlan.ko ..`. */
const NO_PATHS = /#.*|(?<=\s)\.\.\/?(?=[\s;])(?<=^\t[^=\n]*)/gm;
/** Such as `obj-$(CONFIG_TLAN) += tlan.o`. */
const OPTIONAL_MODULE = /^\s*obj-\$[({](CONFIG_\w+)[)}].*/gm;

export interface Sources {
  /** The folder that Kbuild is given as `M=`. */
  folder: string;
  /** Some may lie outside the folder. */
  files: string[];
  /** The Kbuild file for a source that has none. */
  kbuild?: string;
  /** For make, to switch the module on. */
  args: string[];
}

const textOf = (path: string): string => readFileSync(path, 'latin1');
const isKernelTree = (folder: string): boolean =>
  ['MAINTAINERS', 'include/config/auto.conf'].some((name) => existsSync(join(folder, name)));

/** Links are followed, but never back to a folder that is being read. */
function* filesUnder(folder: string, above: string[] = []): Generator<string> {
  const real = realpathSync(folder);
  if (above.includes(real)) return;
  for (const name of readdirSync(folder).sort()) {
    const path = join(folder, name);
    if (isFile(path)) yield path;
    else if (
      existsSync(path) &&
      statSync(path).isDirectory() &&
      !OTHER_FOLDER.test(name) &&
      !isKernelTree(path)
    )
      yield* filesUnder(path, [...above, real]);
  }
}

/** Adds what the files lead to by relative paths: the headers that they include, and the folders that they name. */
function withReferences(folder: string, first: Iterable<string>): string[] {
  const files = new Set<string>();
  const folders = new Set([folder]);
  let seen = 0;
  const add = (paths: Iterable<string>, wanted: (name: string) => boolean): void => {
    for (const path of paths) {
      if (++seen > MAX_FILES)
        throw new Error(
          `the driver's folder, with those that it names, holds over ${MAX_FILES} files, such as ${path}; give it a folder of its own`,
        );
      if (wanted(basename(path)) && !BUILT.test(path)) files.add(path);
    }
  };
  add(first, () => true);
  for (const file of files) {
    // A makefile's paths start at its own folder, or at that of the one which includes it.
    const resolved = (path: string): string[] => [dirname(file), folder].map((base) => resolve(base, path));
    if (CODE.test(file)) {
      for (const path of [...textOf(file).matchAll(INCLUDE)].flatMap(([, name]) =>
        name.startsWith('/') ? [] : resolved(name),
      ))
        if (isFile(path)) files.add(path);
    } else if (MAKEFILE.test(basename(file))) {
      for (const path of textOf(file)
        .replaceAll('\\\n', ' ')
        .replace(NO_PATHS, '')
        .match(UPWARD_PATH)
        ?.flatMap(resolved) ?? []) {
        if (isFile(path) && !BUILT.test(path)) files.add(path);
        const named = path.endsWith('.o') ? dirname(path) : path;
        if (folders.has(named) || pathsIn(named).length === 0 || isKernelTree(named)) continue;
        folders.add(named);
        add(filesUnder(named), (name) => CODE.test(name) || MAKEFILE.test(name) || name === 'Module.symvers');
      }
    }
  }
  return [...files].sort();
}

/** What Kbuild would read in a folder, unless that is only a Makefile for other work. */
function rulesIn(folder: string): string | undefined {
  const [kbuild, makefile] = ['Kbuild', 'Makefile'].map((name) => join(folder, name));
  if (isFile(kbuild)) return textOf(kbuild);
  const parts = isFile(makefile)
    ? [makefile, ...pathsIn(folder).filter((path) => path.endsWith('.mk') && isFile(path))]
    : [];
  const text = parts.map(textOf).join('\n');
  return /^\s*obj-(m\b|\$)/m.test(text) ? text : undefined;
}

/** The sources of a driver that is given as a C file or a folder. */
export function findSources(source: string): Sources {
  const quoted = JSON.stringify(source);
  const isFolder = existsSync(source) && !isFile(source);
  const rules = isFolder && statSync(source).isDirectory() ? rulesIn(source) : undefined;
  if (rules !== undefined) {
    const folder = realpathSync(source);
    const optional = [...rules.matchAll(OPTIONAL_MODULE)];
    const chosen =
      optional.find(([line]) => /\btlan(\.o|\/)/.test(line)) ??
      (/^\s*obj-m\b/m.test(rules) ? undefined : optional.at(0));
    return {
      folder,
      files: withReferences(folder, filesUnder(folder)),
      args: chosen ? [`${chosen[1]}=m`] : [],
    };
  }
  const units = (isFolder ? pathsIn(source) : [source]).filter(
    (path) => /(?<!\.mod)\.c$/.test(path) && isFile(path),
  );
  if (units.length === 0)
    throw new Error(`${quoted} holds no C file and no Kbuild file; name the folder with the driver's source`);
  const unit = units.length === 1 ? units[0] : units.find((path) => basename(path) === 'tlan.c');
  if (!unit || !/^[\w-]+\.c$/.test(basename(unit)))
    throw new Error(`cannot tell what to build in ${quoted}; add a Kbuild file with obj-m`);
  const folder = realpathSync(dirname(unit));
  const headers = pathsIn(folder).filter((path) => path.endsWith('.h') && isFile(path));
  return {
    folder,
    files: withReferences(folder, [join(folder, basename(unit)), ...headers]),
    kbuild: `obj-m := ${basename(unit, '.c')}.o\n`,
    args: [],
  };
}

/** Those of a driver's files that no output may replace. An earlier run's results may well lie beside them. */
export function codeFilesOf(source: string | undefined): string[] {
  const files = source === undefined ? [] : asUsage('--source', () => findSources(source).files);
  return files.filter((path) => CODE.test(path) || MAKEFILE.test(basename(path)));
}
