import { join } from 'node:path';
import { GLIBC_VERSION } from '../../host/libc.ts';
import { loadSlirp, type SlirpLibrary } from '../../host/slirp-library.ts';
import { openNone, type Backend, type BackendContext } from '../net/backend.ts';
import { openDgram } from '../net/dgram.ts';
import type { NetdevSpec } from '../net/netdev.ts';
import { openPasst } from '../net/passt.ts';
import { StreamBackend } from '../net/stream.ts';
import { TapBackend } from '../net/tap.ts';
import { UserBackend } from '../net/user.ts';
import { findCached } from '../../host/cache.ts';
import { unpack } from '../../guest/debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import { LIBRARY_FOLDER, libslirp } from '../../guest/debian/recipes.ts';
import { asUsage } from '../../host/errors.ts';

export const LIBSLIRP = libslirp(GLIBC_VERSION);

/** The machine's libslirp, or else the cached one. */
export function findSlirp(): SlirpLibrary | undefined {
  const tree = findCached(LIBSLIRP.entry);
  const folders = tree ? [join(tree, LIBRARY_FOLDER), join(tree, LIBRARY_FOLDER.replace('usr/', ''))] : [];
  return loadSlirp(folders);
}

export async function ensureSlirp(progress: Progress): Promise<SlirpLibrary> {
  const found = findSlirp();
  if (found) return found;
  await unpack(LIBSLIRP, progress);
  const library = findSlirp();
  if (!library) throw new Error(`libslirp cannot be loaded; ${LIBSLIRP.otherwise}`);
  return library;
}

export async function openBackend(
  context: BackendContext,
  spec: NetdevSpec,
  progress: Progress,
): Promise<Backend> {
  const open = (work: () => Backend | Promise<Backend>): Backend | Promise<Backend> =>
    asUsage('--netdev', work);
  switch (spec.type) {
    case 'user': {
      const library = await ensureSlirp(progress);
      return open(() => new UserBackend(context, spec, library));
    }
    case 'passt':
      return open(() => openPasst(context, spec));
    case 'tap':
      return open(() => new TapBackend(context, spec.name));
    case 'stream':
      return open(() => StreamBackend.open(context, spec));
    case 'dgram':
      return open(() => openDgram(context, spec));
    case 'none':
      return openNone(context);
  }
}
