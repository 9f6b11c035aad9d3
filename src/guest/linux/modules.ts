import { existsSync, readFileSync, readdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { decompress, readAll } from '../debian/compression.ts';
import { otherModules } from '../debian/recipes.ts';
import { unpack } from '../debian/unpack.ts';
import { UsageError } from '../../host/errors.ts';
import type { Progress } from '../../host/progress.ts';
import { configurationOf, optionIn } from './configuration.ts';
import { Elf } from './elf.ts';
import { BuildError } from './errors.ts';
import { isFile, isOlder, pathsIn, type Kernel } from './image.ts';

const SUFFIX = /\.ko(\.(xz|zst|gz))?$/;
const MAX_MODULE = 512 << 20;
/** As depmod ranks the folders of installed modules. All others come after these. */
const PREFERRED = ['updates', 'extra', 'extramodules', 'weak-updates'];
/** What a build tree holds besides its own modules: sources, and copies made for packages. */
const NO_MODULES =
  /^(\..*|Documentation|include|tools|scripts|debian|rpmbuild|pacman|tar-install|modules|build|source)$/;

export interface Module {
  /** As the kernel spells it, with `_` for `-`. */
  name: string;
  path: string;
  /** Uncompressed. */
  elf: Buffer;
}

const isPath = (name: string): boolean => name.includes('/') || name.includes('.ko');
export const nameOf = (file: string): string => basename(file).replace(SUFFIX, '').replaceAll('-', '_');

function parse(bytes: Buffer): Elf | undefined {
  try {
    return new Elf(bytes);
  } catch {
    return undefined;
  }
}

function moduleFiles(folder: string): string[] {
  const rank = ({ name }: { name: string }): number => PREFERRED.indexOf(name) + 1 || Infinity;
  return readdirSync(folder, { withFileTypes: true })
    .sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return NO_MODULES.test(entry.name) ? [] : moduleFiles(path);
      return SUFFIX.test(entry.name) && isFile(path) ? path : [];
    });
}

/** A kernel's modules by name, with undefined for those that are built in. */
type Index = Map<string, string | undefined>;
const indexes = new WeakMap<Kernel, Index>();

function indexOf(kernel: Kernel): Index {
  const { modules } = kernel;
  let index = indexes.get(kernel);
  if (index) return index;
  indexes.set(kernel, (index = new Map<string, string | undefined>()));
  if (modules === undefined) return index;
  for (const file of moduleFiles(modules).reverse()) index.set(nameOf(file), file);
  const list = join(modules, 'modules.builtin');
  for (const file of isFile(list) ? readFileSync(list, 'utf8').split('\n') : [])
    index.set(nameOf(file), undefined);
  return index;
}

/** The file of a module given by name or by path. Undefined if the kernel has it built in, or may have. */
export function findModule(kernel: Kernel, name: string): string | undefined {
  if (isPath(name)) {
    if (isFile(name)) return name;
    // Its source lies where it should be, so the build did not finish.
    const hasSource = pathsIn(dirname(name)).some((path) => /\.c$|\bKbuild$/.test(path));
    throw new (hasSource ? BuildError : Error)(
      `there is no module file ${name}; check the path, or build it`,
    );
  }
  const index = indexOf(kernel);
  if (index.has(nameOf(name)) || kernel.modules === undefined) return index.get(nameOf(name));
  if (kernel.tree && optionIn(configurationOf(kernel) ?? '', nameOf(name).toUpperCase()) === 'm')
    throw new BuildError(`${name} has not been built in ${kernel.tree}; run "make modules" there`);
  const cure = kernel.tree ? 'set it to "m" and run "make modules"' : 'choose another kernel';
  throw new Error(
    `Linux ${kernel.release} has no module ${name} in ${kernel.modules}; ${cure}, or give the module's path`,
  );
}

export function isBuiltIn(kernel: Kernel, name: string): boolean {
  const index = indexOf(kernel);
  return index.has(nameOf(name)) && index.get(nameOf(name)) === undefined;
}

/** Another driver can have the card only if the kernel's own is a module. */
export function refuseBuiltIn(kernel: Kernel): void {
  if (isBuiltIn(kernel, 'tlan'))
    throw new UsageError(
      `Linux ${kernel.release} has tlan built in, which would take the card; build it with CONFIG_TLAN=m`,
    );
}

/** A build that failed, or that made only the image, leaves the module of an earlier one in the tree. */
function refuseStale(tree: string, file: string): void {
  // After `make O=`, the link `source` leads to the sources.
  const stems = [file, join(tree, 'source', relative(tree, file))].map((path) => path.replace(SUFFIX, ''));
  const newer = stems.flatMap((stem) => [`${stem}.c`, `${stem}.h`]).find((source) => isOlder(file, source));
  if (newer)
    throw new BuildError(
      `${file} is older than ${basename(newer)}; run "make modules" in ${tree}, or give --source`,
    );
}

/** The file of a driver that is to be loaded and unloaded, or else an error that says why there is none. */
export function requireModule(kernel: Kernel, name: string): string {
  const file = findModule(kernel, name);
  const { release, tree } = kernel;
  if (file !== undefined && tree) refuseStale(tree, file);
  if (file !== undefined) return file;
  throw new Error(
    isBuiltIn(kernel, name)
      ? `Linux ${release} has ${name} built in, and the tests must load and unload it; build the kernel with CONFIG_${name.toUpperCase()}=m`
      : `the modules of Linux ${release} are neither beside it nor in /lib/modules/${release}; give --kernel its build tree or whole package, or give --module`,
  );
}

/** A module's ELF file, however it is compressed. */
export async function readModule(path: string): Promise<Buffer> {
  const refusal = (why: string): Error =>
    new Error(`${JSON.stringify(path)} ${why}; name a .ko file, plain or compressed with xz, zstd or gzip`);
  if (!isFile(path)) throw refusal('is not a file');
  const elf = await readAll(decompress(readFileSync(path)), MAX_MODULE).catch((error: Error) => {
    throw refusal(`cannot be unpacked (${error.message})`);
  });
  if (moduleField(elf, 'vermagic') === undefined) throw refusal('is no kernel module, or is cut short');
  return elf;
}

/** A field of a module's description, such as `vermagic` or `depends`. A path must name an uncompressed one. */
export function moduleField(module: Buffer | string, name: string): string | undefined {
  const elf = typeof module === 'string' ? readFileSync(module) : module;
  const fields = parse(elf)
    ?.sections.find((section) => section.name === '.modinfo')
    ?.bytes.toString('latin1')
    .split('\0');
  return fields?.find((field) => field.startsWith(`${name}=`))?.slice(name.length + 1);
}

/** Why a module may not load, with the cure. It still may, if the two kernels' symbol versions agree. */
export function misfitOf(kernel: Kernel, file: string, elf: Buffer = readFileSync(file)): string | undefined {
  const builtFor = moduleField(elf, 'vermagic')?.split(' ')[0];
  const bits = parse(elf)?.bits ?? kernel.bits;
  if (builtFor === undefined || (builtFor === kernel.release && bits === kernel.bits)) return undefined;
  const width = (count: number): string => (bits === kernel.bits ? '' : ` (${count}-bit)`);
  return `${basename(file)} was built for Linux ${builtFor}${width(bits)}, and the guest runs ${kernel.release}${width(kernel.bits)}; give --kernel that kernel's vmlinuz, or build the module for this one, as "thunderlan test --source" does`;
}

/** Why the kernel would not take a module at all, with the cure. `log` holds its last messages. */
export function refusalOf(kernel: Kernel, file: string, elf: Buffer, log: string): Error | undefined {
  const unsigned = /Loading of ([\w ]+) is rejected|Lockdown: .*(unsigned module) loading/.exec(log);
  if (unsigned)
    return new Error(
      `Linux ${kernel.release} takes only modules that are signed with its key, and refused ${basename(file)} (${unsigned.slice(1).join('')}); sign it with the kernel's scripts/sign-file and give --module, or do without CONFIG_MODULE_SIG_FORCE, module.sig_enforce and lockdown`,
    );
  const differs =
    /version magic [ -~]*|disagrees about version of symbol \w+|this_module section size must match/.exec(
      log,
    );
  const misfit =
    misfitOf(kernel, file, elf) ??
    (differs &&
      `${basename(file)} was built for another configuration of Linux ${kernel.release} (${differs[0]}); build it again for this one`);
  if (!misfit) return undefined;
  // In the kernel's own tree, it is left over from an earlier build.
  const isLeftOver = kernel.tree !== undefined && realpathSync(file).startsWith(`${kernel.tree}/`);
  return new (isLeftOver ? BuildError : Error)(misfit);
}

/** As `findModule`, but fetches the rest of a Debian kernel's modules if it must. */
async function fetchModule(kernel: Kernel, name: string, progress: Progress): Promise<string | undefined> {
  const { debianName, release } = kernel;
  const index = indexOf(kernel);
  if (debianName !== undefined && !isPath(name) && !index.has(nameOf(name))) {
    const tree = await unpack(otherModules(debianName, release), progress);
    const modules = ['lib', 'usr/lib'].map((lib) => join(tree, lib, 'modules', release)).find(existsSync);
    for (const [other, file] of indexOf({ ...kernel, modules }))
      if (!index.has(other)) index.set(other, file);
  }
  return findModule(kernel, name);
}

/** These modules, each a name or a path, and all that they depend on, in an order in which they load. */
export async function loadOrder(kernel: Kernel, wanted: string[], progress: Progress): Promise<Module[]> {
  const order: Module[] = [];
  const seen = new Set<string>();
  const given = wanted.filter(isPath);
  // A module that is given by its path stands in for the kernel's, and so do those beside it.
  const own = [
    ...given,
    ...given.flatMap((path) => pathsIn(dirname(path)).filter((file) => SUFFIX.test(file))),
  ];
  const add = async (choice: string): Promise<void> => {
    const path = await fetchModule(kernel, choice, progress);
    if (path === undefined) return;
    const elf = await readModule(path);
    const name = nameOf(/^[\w-]+$/.exec(moduleField(elf, 'name') ?? '')?.[0] ?? path);
    if (seen.has(name)) return;
    seen.add(name);
    const needs = moduleField(elf, 'depends')?.split(',').filter(Boolean) ?? [];
    for (const need of needs) {
      await add(own.find((file) => nameOf(file) === nameOf(need)) ?? need).catch((cause: Error) => {
        throw new Error(misfitOf(kernel, path, elf) ?? `${name} needs ${need}: ${cause.message}`, { cause });
      });
    }
    order.push({ name, path, elf });
  };
  for (const choice of wanted) await add(choice);
  return order;
}

/** What must be loaded before a module, given by name or by path, in order. */
export async function dependenciesOf(kernel: Kernel, module: string, progress: Progress): Promise<Module[]> {
  return (await loadOrder(kernel, [module], progress)).slice(0, -1);
}
