import { createHash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { nextData } from './holes.ts';

/** Saved machines hold these digests, so this size is part of their format. */
const BLOCK = 64 << 10;
const READ = 16 * BLOCK;
const ZEROS = Buffer.alloc(BLOCK);

/** The first block from here on that may hold data, if there is one. */
function skipHoles(fd: number, position: number): number | undefined {
  const next = nextData(fd, position);
  return next === undefined ? undefined : next - (next % BLOCK);
}

/**
 * SHA-256 over each block that is not all zeros, after its position. Holes so cost nothing, and a copy that has
 * filled them in has the same digest. It does not cover the file's length. `start` is a multiple of 64 KiB.
 */
export async function digestFile(file: FileHandle, start = 0): Promise<Buffer> {
  const hash = createHash('sha256');
  const buffer = Buffer.alloc(READ);
  for (let at = skipHoles(file.fd, start); at !== undefined; at = skipHoles(file.fd, at + READ)) {
    const { bytesRead } = await file.read(buffer, 0, READ, at);
    for (let offset = 0; offset < bytesRead; offset += BLOCK) {
      const block = buffer.subarray(offset, Math.min(bytesRead, offset + BLOCK));
      if (!block.equals(ZEROS.subarray(0, block.length))) hash.update(`${at + offset}:`).update(block);
    }
    if (bytesRead < READ) break;
  }
  return hash.digest();
}
