/** Debian's source of Linux 6.1's driver, as it is and patched. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../src/host/cache.ts';
import { unpack } from '../../src/guest/debian/unpack.ts';
import { runProgram } from '../../src/host/spawn.ts';
import { FILES, applyEdit, type Patch, type Source } from './edit.ts';
import { LIFE_CYCLE } from './life-cycle.ts';
import { LINK } from './link.ts';
import { TRAFFIC } from './traffic.ts';

/** Where the driver lies in the kernel's tree. */
export const DRIVER_PATH = 'drivers/net/ethernet/ti';
export const PATCHES: readonly Patch[] = [...TRAFFIC, ...LIFE_CYCLE, ...LINK];

/** The folder in the cache that has the stock source. It is fetched the first time. */
export function stockFolder(): Promise<string> {
  return cached('tlan-source-6.1', async (entry) => {
    const name = 'linux-source-6.1';
    const recipe = {
      entry: name,
      title: name,
      suites: ['bookworm'],
      packages: [name],
      otherwise: 'try later',
    };
    const tree = await unpack(
      { ...recipe, only: { packages: /^linux-source/, paths: /\.tar\.xz$/ } },
      console.error,
    );
    const files = FILES.map((file) => `${name}/${DRIVER_PATH}/${file}`);
    const archive = join(tree, `usr/src/${name}.tar.xz`);
    await runProgram('tar', ['-xf', archive, '-C', entry, '--strip-components=5', ...files]);
  });
}

export function readSource(folder: string): Source {
  return Object.fromEntries(
    FILES.map((file) => [file, readFileSync(join(folder, file), 'latin1')]),
  ) as Source;
}

export function writeSource(folder: string, source: Source): void {
  mkdirSync(folder, { recursive: true });
  for (const file of FILES) writeFileSync(join(folder, file), source[file], 'latin1');
}

/** All patches but these, and but those that build on them. */
export function patchesWithout(ids: readonly string[]): Patch[] {
  const unknown = ids.find((id) => !PATCHES.some((patch) => patch.id === id));
  if (unknown !== undefined)
    throw new Error(
      `there is no patch ${JSON.stringify(unknown)}; these are: ${PATCHES.map(({ id }) => id).join(', ')}`,
    );
  return PATCHES.filter(({ id, needs = id }) => !ids.includes(id) && !ids.includes(needs));
}

export function applyPatch(source: Source, { id, edits }: Patch): Source {
  try {
    return edits.reduce(applyEdit, source);
  } catch (cause) {
    throw new Error(`the patch ${id} does not fit this source: ${(cause as Error).message}`, { cause });
  }
}

/** Writes the patched `tlan.c` and `tlan.h` into `folder`, and returns that. */
export async function patchedFolder(folder: string, without: readonly string[] = []): Promise<string> {
  const patches = patchesWithout(without);
  writeSource(folder, patches.reduce(applyPatch, readSource(await stockFolder())));
  return folder;
}
