import { createHash } from 'node:crypto';
import {
  cpSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { basename, dirname, join, relative } from 'node:path';
import { cacheFolder, cachedRecent } from '../../host/cache.ts';
import type { Progress } from '../../host/progress.ts';
import { isPlainPath, makeScratch } from '../../host/scratch.ts';
import { captureProgram } from '../../host/spawn.ts';
import { chooseCompiler } from './compiler.ts';
import { BuildError } from './errors.ts';
import { findHeaders, type Headers } from './headers.ts';
import { upFrom, type Kernel } from './image.ts';
import { moduleField } from './modules.ts';
import { findSources, type Sources } from './sources.ts';

const MAX_WARNING_LINES = 200;
/** Each takes about a megabyte. */
const KEPT_BUILDS = 16;
/** These say nothing about the driver. */
const KBUILD_REMARKS =
  /^(warning: (the compiler|pahole version) differs| +The kernel was built (by|with)| +You are using|Skipping BTF).*/gm;
/** If this does not build either, the driver is not to blame. */
const EMPTY_DRIVER = `#include <linux/etherdevice.h>
#include <linux/module.h>
#include <linux/pci.h>
MODULE_LICENSE("Dual MIT/GPL");
`;

/** Copies the sources to the same paths under `root`, and returns the copy of the driver's folder. */
function stage({ folder, files, kbuild }: Sources, root: string): string {
  // Make cannot take a space and the like in the path of that folder.
  const chain = upFrom(folder);
  const copyOf = (path: string): string => {
    const shared = chain.find((above) => `${path}/`.startsWith(join(above, '/'))) ?? '/';
    return join(root, shared.replace(/[^\w/.+-]/g, '_'), relative(shared, path));
  };
  mkdirSync(copyOf(folder), { recursive: true });
  for (const file of files) cpSync(file, copyOf(file), { dereference: true });
  if (kbuild !== undefined) writeFileSync(join(copyOf(folder), 'Kbuild'), kbuild);
  return copyOf(folder);
}

/** A folder under a plain path. Kbuild resolves a link to the folder itself, so each of its entries is linked. */
function withPlainPath(folder: string, standIn: string): string {
  const real = realpathSync(folder);
  if (isPlainPath(real)) return real;
  mkdirSync(standIn);
  for (const name of readdirSync(real)) {
    if (name === 'Makefile') cpSync(join(real, name), join(standIn, name));
    else symlinkSync(join(real, name), join(standIn, name));
  }
  return standIn;
}

function placeArguments({ source, output }: Headers, work: string): string[] {
  const plainOutput = withPlainPath(output, join(work, 'output'));
  return source
    ? ['-C', withPlainPath(source, join(work, 'source')), `O=${plainOutput}`]
    : ['-C', plainOutput];
}

/**
 * With these options the same source gives the same module, whose debug information leads to the user's own
 * files. They go in a file, where make does not read the user's path.
 */
function writePathOptions(root: string, work: string, folder: string): string {
  const path = `${root}.options`;
  // The last that matches counts.
  const maps = [
    `-fdebug-prefix-map=${root}/=/ -fmacro-prefix-map=${root}/=`,
    `-fdebug-prefix-map=${work}=${folder.replace(/[\s'"\\]/g, '\\$&')} -fmacro-prefix-map=${work}/=`,
  ];
  writeFileSync(path, maps.join(' '));
  return path;
}

function errorsIn(said: string): string {
  const lines = said.trim().split('\n');
  const errors = lines.filter((line) => /error:/i.test(line));
  return (errors.length > 0 ? errors.slice(0, 3) : lines.slice(-3)).join('; ');
}

/** Keeps the modules side by side in the cache, where each finds those that it needs, and returns the driver. */
async function keepModules(root: string, progress: Progress): Promise<string> {
  const built = readdirSync(root, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.endsWith('.ko'))
    .sort()
    .map((path) => join(root, path));
  const choices = [
    built,
    built.filter((path) => basename(path) === 'tlan.ko'),
    built.filter((path) => moduleField(path, 'alias')?.startsWith('pci:')),
  ];
  const module = choices.find(({ length }) => length === 1)?.[0];
  if (!module)
    throw new Error(`the build made ${built.length} modules; make it one, or name yours with --module`);
  const hash = createHash('sha1');
  for (const path of built) hash.update(basename(path)).update(readFileSync(path));
  const folder = await cachedRecent('module', hash.digest('hex').slice(0, 16), KEPT_BUILDS, async (entry) => {
    for (const path of built) await copyFile(path, join(entry, basename(path)));
  });
  const kept = join(folder, basename(module));
  progress(
    dirname(folder) === cacheFolder()
      ? `The module is kept as ${kept}`
      : `The module is not kept, since ${cacheFolder()} cannot be written to`,
  );
  return kept;
}

/**
 * Builds a driver, and returns the path of its module. The compiler's warnings
 * go to `progress`. It throws a `BuildError` only if the source is at fault.
 */
export async function buildModule(source: string, kernel: Kernel, progress: Progress): Promise<string> {
  const scratch = makeScratch({ plain: true });
  try {
    const sources = findSources(source);
    const root = join(scratch.path, 'copy');
    const work = stage(sources, root);
    const headers = await findHeaders(kernel, progress);
    const compiler = await chooseCompiler(headers.configuration);
    const args = [
      '-s',
      `-j${availableParallelism()}`,
      ...placeArguments(headers, scratch.path),
      ...compiler.args,
      ...sources.args,
    ];
    args.push(`KCFLAGS=-g ${process.env.KCFLAGS ?? ''} @${writePathOptions(root, work, sources.folder)}`);
    const env = {
      ...compiler.env,
      ...headers.env,
      TMPDIR: scratch.path,
      LC_ALL: 'C',
      LC_MESSAGES: 'C',
    };
    const make = async (module: string): Promise<{ built: boolean; said: string }> => {
      const { status, errors } = await captureProgram('make', [...args, `M=${module}`, 'modules'], { env });
      const said = errors.replaceAll(`${module}/`, '').replaceAll(root, '');
      if (status !== 0 && /No space left|quota exceeded/.test(said))
        throw new Error(
          `there is no room to build in ${dirname(scratch.path)}; free some space there, or set TMPDIR`,
        );
      if (status === null || (status !== 0 && /Killed signal|out of memory/.test(said)))
        throw new Error('the build was killed; try again with more free memory');
      return { built: status === 0, said };
    };

    progress(`Building ${source} for Linux ${kernel.release}`);
    const { built, said } = await make(work);
    if (!built) {
      const empty = join(scratch.path, 'empty');
      mkdirSync(empty);
      writeFileSync(join(empty, 'empty.c'), EMPTY_DRIVER);
      writeFileSync(join(empty, 'Kbuild'), 'obj-m := empty.o\n');
      const control = await make(empty);
      if (control.built)
        throw new BuildError(
          `the driver does not build for Linux ${kernel.release}: ${errorsIn(said)}; correct it, or choose another --kernel`,
        );
      throw new Error(compiler.blame(kernel.release, errorsIn(control.said)));
    }
    const warnings = said.replace(KBUILD_REMARKS, '').split('\n').filter(Boolean);
    for (const line of warnings.slice(0, MAX_WARNING_LINES)) progress(line);
    if (warnings.length > MAX_WARNING_LINES)
      progress(`and ${warnings.length - MAX_WARNING_LINES} more lines`);
    return await keepModules(root, progress);
  } finally {
    scratch.remove();
  }
}
