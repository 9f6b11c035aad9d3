import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Leaves room for a name within a socket path's 107 bytes. */
const MAX_BASE = 64;

/** A private folder for sockets and other files of one run. */
export function makeScratch(): { path: string; remove: () => void } {
  const path = mkdtempSync(join(Buffer.byteLength(tmpdir()) <= MAX_BASE ? tmpdir() : '/tmp', 'thunderlan-'));
  const remove = (): void => {
    process.off('exit', remove);
    rmSync(path, { recursive: true, force: true });
  };
  process.on('exit', remove);
  return { path, remove };
}
