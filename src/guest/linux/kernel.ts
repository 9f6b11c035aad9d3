import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder, cached } from '../../host/cache.ts';
import { compressionOf } from '../debian/compression.ts';
import { DEFAULT_KERNEL, KERNEL_NAMES, linux } from '../debian/recipes.ts';
import { isWithdrawn, unpack } from '../debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import { findProgram, runProgram } from '../../host/spawn.ts';
import { ensureHeaders } from './headers.ts';
import { kernelAt, payloadOf, type Kernel } from './image.ts';

export type { Kernel };
export { findModule, misfitOf, moduleField } from './modules.ts';

/** The ELF note that tells QEMU where to enter: its type, then its owner. */
const PVH_NOTE = Buffer.from('\x12\0\0\0Xen\0', 'latin1');

/** Throws if `ensureKernel` would refuse the choice. */
export function checkKernel(choice = DEFAULT_KERNEL): void {
  if (!KERNEL_NAMES.includes(choice)) kernelAt(choice);
}

/**
 * One of Debian's kernels by its short name, or any by its path. With `headers`, one of Debian's comes with
 * its headers, and is renewed if the mirror has dropped them.
 */
export async function ensureKernel(
  choice = DEFAULT_KERNEL,
  progress: Progress,
  { headers = false } = {},
): Promise<Kernel> {
  if (!KERNEL_NAMES.includes(choice)) return kernelAt(choice);
  const get = async (renew: boolean): Promise<Kernel> => {
    const kernel = kernelAt(await unpack(linux(choice), progress, { renew }));
    if (headers) await ensureHeaders(choice, kernel.release, progress);
    return { ...kernel, debianName: choice };
  };
  return get(false).catch((error: unknown) => {
    if (!headers || !isWithdrawn(error)) throw error;
    progress(`Debian no longer has the headers of the cached Linux ${choice}, so its present one is fetched`);
    return get(true);
  });
}

/**
 * An emulated processor takes seconds to unpack a kernel, and QEMU can boot Debian's as the ELF file inside.
 * It loads that again when the machine wakes from sleep, which only one that has been saved and restored survives.
 */
export async function quickImage({ image, release, bits }: Kernel): Promise<string> {
  if (bits !== 64 || !image.startsWith(cacheFolder())) return image;
  const entry = await cached(`vmlinux-${release}`, async (folder) => {
    const payload = payloadOf(readFileSync(image)).subarray(0, -4);
    const program = compressionOf(payload);
    // Our own xz lacks the filter for x86 code.
    if (!program || !findProgram(program)) throw new Error('nothing here can unpack it');
    const packed = join(folder, program === 'xz' ? 'vmlinux.xz' : 'vmlinux.zst');
    writeFileSync(packed, payload);
    await runProgram(program, ['--decompress', packed]);
    rmSync(packed, { force: true });
    if (!readFileSync(join(folder, 'vmlinux')).includes(PVH_NOTE)) throw new Error('QEMU cannot enter it');
  }).catch(() => undefined);
  return entry === undefined ? image : join(entry, 'vmlinux');
}
