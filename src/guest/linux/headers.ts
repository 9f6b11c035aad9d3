import {
  existsSync,
  lstatSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { HOST_LAYOUT } from '../debian/architecture.ts';
import { headers } from '../debian/recipes.ts';
import { unpack } from '../debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import { isFile, upFrom, type Kernel } from './image.ts';

const TOOLS = [
  'scripts/basic/fixdep',
  'scripts/mod/modpost',
  'scripts/genksyms/genksyms',
  'tools/objtool/objtool',
];
/** Kbuild's own programs need their release's libc, which may be newer than the machine's. */
const ON_OWN_LOADER = `#!/bin/sh
exec "$KBUILD_LOADER" --library-path "$KBUILD_LIBRARIES" --argv0 "$0" "$0.elf" "$@"
`;
const CONFIGURATION = 'include/config/auto.conf';

/** What a module is built against. */
export interface Headers {
  /** What the kernel's build made. */
  output: string;
  /** Its sources, if they lie apart and `output` does not lead to them. */
  source?: string;
  /** The kernel's options, as lines of `CONFIG_NAME=value`. */
  configuration: string;
  env: NodeJS.ProcessEnv;
}

function wrapTools(entry: string): void {
  const libraries = join(entry, 'usr/lib');
  const kbuild = readdirSync(libraries).find((name) => name.startsWith('linux-kbuild-')) ?? '';
  for (const tool of TOOLS.map((path) => join(libraries, kbuild, path)).filter(existsSync)) {
    // Some come in one variant for each architecture.
    const variants = readdirSync(dirname(tool)).filter((name) => name.startsWith(basename(tool)));
    for (const path of variants.map((name) => join(dirname(tool), name))) {
      if (readFileSync(path).toString('latin1', 0, 4) !== '\x7fELF') continue;
      renameSync(path, `${path}.elf`);
      writeFileSync(path, ON_OWN_LOADER, { mode: 0o755 });
    }
  }
}

/** The folder in which the headers of one of Debian's kernels lie unpacked. */
export function ensureHeaders(name: string, release: string, progress: Progress): Promise<string> {
  return unpack({ ...headers(name, release), adjust: wrapTools }, progress);
}

function headersAt(output: string, env: NodeJS.ProcessEnv = {}): Headers {
  // Debian's Makefile names the sources by the path at which they would be installed.
  const common = /^include \/usr\/src\/([^/]+)\/Makefile/m.exec(
    readFileSync(join(output, 'Makefile'), 'utf8'),
  );
  const source = common ? join(dirname(realpathSync(output)), common[1]) : undefined;
  const configuration = readFileSync(join(output, CONFIGURATION), 'utf8');
  return { output, source: source && existsSync(source) ? source : undefined, configuration, env };
}

/** Where a `build` link leads. In an unpacked package, an absolute one is meant from the package's root. */
function targetsOf(link: string): string[] {
  const isLink = lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink();
  const target = isLink ? readlinkSync(link) : '';
  return target.startsWith('/') ? upFrom(dirname(link)).map((root) => join(root, target)) : [link];
}

export async function findHeaders(kernel: Kernel, progress: Progress): Promise<Headers> {
  const { debianName, release, tree, modules = `/lib/modules/${release}` } = kernel;
  if (debianName !== undefined) {
    const root = await ensureHeaders(debianName, release, progress);
    const { libraries, loader } = HOST_LAYOUT;
    const folders = [libraries, libraries.replace('usr/', '')].map((path) => join(root, path));
    return headersAt(join(root, `usr/src/linux-headers-${release}`), {
      KBUILD_LOADER: folders.map((folder) => join(folder, loader)).find(existsSync),
      KBUILD_LIBRARIES: folders.join(':'),
    });
  }
  const installed = [`usr/src/linux-headers-${release}`, `usr/src/kernels/${release}`];
  const places = tree
    ? [tree]
    : [
        ...targetsOf(join(modules, 'build')),
        ...upFrom(modules).flatMap((root) => installed.map((path) => join(root, path))),
      ];
  const output = places.find((place) =>
    ['Makefile', CONFIGURATION].every((name) => isFile(join(place, name))),
  );
  if (output !== undefined) return headersAt(output);
  throw new Error(
    tree
      ? `${tree} is not ready for building modules; run "make modules" there, or give --module`
      : `Linux ${release} has no headers at ${join(modules, 'build')}; install them or unpack them in the same folder, or give --module`,
  );
}
