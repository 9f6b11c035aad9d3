import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  realpathSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { availableParallelism } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { Progress } from '../../host/progress.ts';
import { isPlainPath, makeScratch } from '../../host/scratch.ts';
import { captureProgram } from '../../host/spawn.ts';
import { chooseCompiler } from './compiler.ts';
import { BuildError } from './errors.ts';
import { findHeaders, type Headers } from './headers.ts';
import type { Kernel } from './image.ts';

const MAX_WARNING_LINES = 200;
/** These say nothing about the driver. */
const KBUILD_REMARKS =
  /^(warning: the compiler differs| +The kernel was built by| +You are using|Skipping BTF).*/gm;
/** If this does not build either, the driver is not to blame. */
const EMPTY_DRIVER = `#include <linux/etherdevice.h>
#include <linux/module.h>
#include <linux/pci.h>
MODULE_LICENSE("Dual MIT/GPL");
`;

export { BuildError };

/** Copies the sources, so that the user's folder stays as it is, and gives them a Kbuild file if they need one. Returns that folder. */
function stage(source: string, folder: string): string {
  const kind = statSync(source, { throwIfNoEntry: false });
  const from = resolve(kind?.isFile() ? dirname(source) : source);
  const units = kind?.isDirectory()
    ? readdirSync(from).filter((name) => /(?<!\.mod)\.c$/.test(name))
    : [basename(source)];
  if (!kind || units.length === 0)
    throw new Error(`${JSON.stringify(source)} holds no C file; name the folder with the driver's source`);
  const isSource = (path: string): boolean =>
    path === from ||
    (existsSync(path) &&
      path !== folder &&
      !/^\.|\.(k?o|mod|mod\.c)$|^(node_modules|test-results)$/.test(basename(path)));
  cpSync(from, folder, { recursive: true, dereference: true, filter: isSource });

  const namesModule = (name: string): boolean =>
    existsSync(join(folder, name)) && /^\s*obj-m\b/m.test(readFileSync(join(folder, name), 'latin1'));
  if (kind.isDirectory() && ['Kbuild', 'Makefile'].some(namesModule)) return from;
  const unit = units.length === 1 ? units[0] : units.find((name) => name === 'tlan.c');
  if (!unit || !/^[\w-]+\.c$/.test(unit))
    throw new Error(`cannot tell what to build in ${JSON.stringify(source)}; add a Kbuild file with obj-m`);
  writeFileSync(join(folder, 'Kbuild'), `obj-m := ${unit.replace(/c$/, 'o')}\n`);
  return from;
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
function writePathOptions(work: string, source: string): string {
  const path = `${work}.options`;
  writeFileSync(
    path,
    `-fdebug-prefix-map=${work}=${source.replace(/[\s'"\\]/g, '\\$&')} -fmacro-prefix-map=${work}/=`,
  );
  return path;
}

function errorsIn(said: string): string {
  const lines = said.trim().split('\n');
  const errors = lines.filter((line) => /error:/i.test(line));
  return (errors.length > 0 ? errors.slice(0, 3) : lines.slice(-3)).join('; ');
}

function moduleIn(folder: string): string {
  const built = readdirSync(folder).filter((name) => name.endsWith('.ko'));
  const module = built.length === 1 ? built[0] : built.find((name) => name === 'tlan.ko');
  if (!module)
    throw new Error(`the build made ${built.length} modules; make it one, or name yours with --module`);
  return join(folder, module);
}

/**
 * Builds a driver in `folder`, which must not exist yet, and returns the module's path. The compiler's warnings
 * go to `progress`. It throws a `BuildError` only if the source is at fault.
 */
export async function buildModule(
  source: string,
  kernel: Kernel,
  folder: string,
  progress: Progress,
): Promise<string> {
  const scratch = makeScratch({ plain: true });
  try {
    const work = join(scratch.path, 'driver');
    const from = stage(source, work);
    const headers = await findHeaders(kernel, progress);
    const compiler = await chooseCompiler(headers.configuration);
    const args = [
      '-s',
      `-j${availableParallelism()}`,
      ...placeArguments(headers, scratch.path),
      ...compiler.args,
    ];
    args.push(`KCFLAGS=${process.env.KCFLAGS ?? ''} @${writePathOptions(work, from)}`);
    const env = {
      ...process.env,
      ...headers.env,
      TMPDIR: scratch.path,
      LC_ALL: 'C',
      LC_MESSAGES: 'C',
    };
    const make = async (module: string): Promise<{ built: boolean; said: string }> => {
      const { status, errors } = await captureProgram('make', [...args, `M=${module}`, 'modules'], { env });
      const said = errors.replaceAll(`${module}/`, '');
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
    cpSync(work, folder, { recursive: true });
    return moduleIn(folder);
  } finally {
    scratch.remove();
  }
}
