import { Readable } from 'node:stream';
import type { ReadableStream as NodeStream } from 'node:stream/web';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { Decompress } from 'fzstd';
import xz from 'xz-decompress';

const SLICE = 1 << 16;
const MAGIC = { xz: '\xfd7zXZ', zstd: '\x28\xb5\x2f\xfd', gzip: '\x1f\x8b' };

export type Compression = keyof typeof MAGIC;

export function compressionOf(bytes: Buffer): Compression | undefined {
  const start = bytes.toString('latin1', 0, 8);
  return (Object.keys(MAGIC) as Compression[]).find((name) => start.startsWith(MAGIC[name]));
}

/** So that other downloads and signals get their turn. */
async function* slicesOf(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length; at += SLICE) {
    await nextTurn();
    yield bytes.subarray(at, at + SLICE);
  }
}

function unxz(bytes: Buffer): Readable {
  const input = Readable.toWeb(Readable.from(slicesOf(bytes))) as ReadableStream<Uint8Array>;
  return Readable.fromWeb(new xz.XzReadableStream(input) as NodeStream);
}

async function* unzstd(bytes: Buffer): AsyncGenerator<Buffer> {
  const ready: Buffer[] = [];
  const decoder = new Decompress((chunk) => ready.push(Buffer.from(chunk)));
  let left = bytes.length;
  for await (const slice of slicesOf(bytes)) {
    decoder.push(slice, (left -= slice.length) === 0);
    yield* ready.splice(0);
  }
}

/** What the bytes hold, whether they are compressed with xz, zstd or gzip, or not at all. */
export function decompress(bytes: Buffer): Readable {
  switch (compressionOf(bytes)) {
    case 'xz':
      return unxz(bytes);
    case 'zstd':
      return Readable.from(unzstd(bytes));
    case 'gzip':
      return createGunzip().end(bytes);
    case undefined:
      return Readable.from(bytes);
  }
}

/** All of a stream that may be hostile. */
export async function readAll(stream: AsyncIterable<Buffer>, limit: number): Promise<Buffer> {
  const chunks = [];
  let size = 0;
  for await (const chunk of stream) {
    if ((size += chunk.length) > limit) throw new Error(`a file unpacks to over ${limit >> 20} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
