import { existsSync, readFileSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { unpack, type Progress } from './debian.ts';
import { DEFAULT_KERNEL, KERNEL_SUITES, linux } from './recipes.ts';

/** Fields of the x86 boot header. */
const HEADER = { MAGIC: 0x202, VERSION_POINTER: 0x20e, BASE: 0x200 } as const;

export interface Kernel {
  image: string;
  release: string;
  /** Left out if they cannot be found, which is fine for a kernel with its drivers built in. */
  modules?: string;
}

/** A kernel image, with the modules that lie beside it or are installed for it. */
function kernelAt(path: string): Kernel {
  const bytes = statSync(path, { throwIfNoEntry: false })?.isFile() ? readFileSync(path) : Buffer.alloc(0);
  if (bytes.toString('latin1', HEADER.MAGIC, HEADER.MAGIC + 4) !== 'HdrS') {
    const series = [...KERNEL_SUITES.keys()].join(' or ');
    throw new Error(
      `${JSON.stringify(path)} is not a Linux kernel; give ${series}, or the path of an x86 vmlinuz`,
    );
  }
  const at = HEADER.BASE + bytes.readUInt16LE(HEADER.VERSION_POINTER);
  const release = /^[\w.+~-]*/.exec(bytes.toString('latin1', at, at + 128))?.[0] ?? '';
  const root = dirname(dirname(realpathSync(path)));
  const folders = [join(root, 'lib'), join(root, 'usr/lib'), '/lib'].map((lib) =>
    join(lib, 'modules', release),
  );
  return { image: path, release, modules: folders.find((folder) => existsSync(folder)) };
}

/** Throws if `ensureKernel` would refuse the choice. */
export function checkKernel(choice = DEFAULT_KERNEL): void {
  if (!KERNEL_SUITES.has(choice)) kernelAt(choice);
}

/** One of Debian's kernels by its series, or any by its path. */
export async function ensureKernel(choice = DEFAULT_KERNEL, progress: Progress): Promise<Kernel> {
  if (!KERNEL_SUITES.has(choice)) return kernelAt(choice);
  const boot = join(await unpack(linux(choice), progress), 'boot');
  return kernelAt(join(boot, readdirSync(boot)[0]));
}

/** The file of a module given by name or by path. Undefined if the kernel has it built in, or may have. */
export function findModule({ modules, release }: Kernel, name: string): string | undefined {
  if (name.includes('/') || name.includes('.ko')) {
    if (existsSync(name)) return name;
    throw new Error(`there is no module file ${name}; check the path`);
  }
  if (!modules) return undefined;
  const isIt = (file: string): boolean => basename(file).replace(/\.ko(\.\w+)?$/, '.ko') === `${name}.ko`;
  const file = readdirSync(join(modules, 'kernel'), { recursive: true, encoding: 'utf8' }).find(isIt);
  if (file) return join(modules, 'kernel', file);
  const builtIn = join(modules, 'modules.builtin');
  if (existsSync(builtIn) && readFileSync(builtIn, 'utf8').split('\n').some(isIt)) return undefined;
  throw new Error(`Linux ${release} has no module ${name}; choose another kernel, or give the module's path`);
}
