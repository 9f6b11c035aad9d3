/** Digests and copies of files, for which holes and blocks of zeros cost nothing. */
import { createHash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { nextData } from './holes.ts';

/** Saved machines hold these digests, so this size is part of their format. */
export const BLOCK = 64 << 10;
const READ = 16 * BLOCK;
const ZEROS = Buffer.alloc(BLOCK);

/** It starts at a multiple of 64 KiB. */
type Range = [start: number, end: number];

/** The first block from here on that may hold data. */
function skipHoles(fd: number, position: number): number {
  const next = nextData(fd, position);
  return next === undefined ? Infinity : next - (next % BLOCK);
}

/** Each block that is not all zeros, with its position. It lasts until the next is asked for. */
async function* dataBlocks(file: FileHandle, [start, end]: Range): AsyncGenerator<[number, Buffer]> {
  const buffer = Buffer.alloc(READ);
  for (let at = skipHoles(file.fd, start); at < end; at = skipHoles(file.fd, at + READ)) {
    const { bytesRead } = await file.read(buffer, 0, Math.min(READ, end - at), at);
    for (let offset = 0; offset < bytesRead; offset += BLOCK) {
      const block = buffer.subarray(offset, Math.min(bytesRead, offset + BLOCK));
      if (!block.equals(ZEROS.subarray(0, block.length))) yield [at + offset, block];
    }
    if (bytesRead < READ) break;
  }
}

/**
 * SHA-256 over each block that is not all zeros, after its position. A copy that has filled the holes in so has the
 * same digest. It does not cover the file's length.
 */
export async function digestFile(file: FileHandle, ranges: Range[] = [[0, Infinity]]): Promise<Buffer> {
  const hash = createHash('sha256');
  for (const range of ranges)
    for await (const [at, block] of dataBlocks(file, range)) hash.update(`${at}:`).update(block);
  return hash.digest();
}

export async function hasMoreData(file: FileHandle, bytes: number): Promise<boolean> {
  if ((await file.stat()).size <= bytes) return false;
  for await (const [, block] of dataBlocks(file, [0, Infinity])) if ((bytes -= block.length) < 0) return true;
  return false;
}

/** Copies into a stretch of `to` that is still a hole. */
export async function copyData(
  from: FileHandle,
  start: number,
  size: number,
  to: FileHandle,
  offset: number,
): Promise<void> {
  for await (const [at, block] of dataBlocks(from, [start, start + size])) {
    // A disk that is filling up takes a part, and fails only at the next write.
    for (let done = 0; done < block.length;)
      done += (await to.write(block, done, block.length - done, offset + at - start + done)).bytesWritten;
  }
}
