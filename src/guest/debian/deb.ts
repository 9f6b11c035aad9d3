import { createWriteStream, linkSync, mkdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tar from 'tar-stream';
import { decompress, readAll } from './compression.ts';

const MAX_SCRIPT = 1 << 20;
const AR = { MAGIC: '!<arch>\n', HEADER: 60, NAME_END: 16, SIZE_AT: 48, SIZE_END: 58 };

type Part = 'data' | 'control';

export interface Member {
  /** From the root, with a leading slash. */
  path: string;
  type: string;
  mode: number;
  link: string;
  content: AsyncIterable<Buffer>;
}

/** A package is an ar archive, which holds a tar of its files and one of its scripts. */
function tarOf(deb: Buffer, part: Part): Readable {
  for (let at = AR.MAGIC.length; at + AR.HEADER <= deb.length;) {
    const name = deb.toString('latin1', at, at + AR.NAME_END);
    const size = Math.abs(Number(deb.toString('latin1', at + AR.SIZE_AT, at + AR.SIZE_END)));
    if (name.startsWith(`${part}.tar`))
      return decompress(deb.subarray(at + AR.HEADER, at + AR.HEADER + size));
    at += AR.HEADER + size + (size & 1);
  }
  throw new Error('a package has no files in a form that we can read');
}

export async function* membersOf(deb: Buffer, part: Part = 'data'): AsyncGenerator<Member> {
  const [data, extract] = [tarOf(deb, part), tar.extract()];
  data.on('error', (error) => extract.destroy(error)).pipe(extract as unknown as NodeJS.WritableStream);
  try {
    for await (const entry of extract) {
      const { name, type, mode, linkname } = entry.header;
      yield {
        path: posix.join('/', name),
        type,
        mode,
        link: linkname,
        content: entry as AsyncIterable<Buffer>,
      };
      entry.resume();
    }
  } finally {
    data.destroy();
  }
}

/** The place for a member, with its folder made. No link that was unpacked earlier can lead it out of `root`. */
function placeFor(root: string, path: string): string {
  const parts = dirname(path).split('/').filter(Boolean);
  const folder = parts.reduce((parent, part) => {
    mkdirSync(join(parent, part), { recursive: true });
    const real = realpathSync(join(parent, part));
    if (`${real}/`.startsWith(`${root}/`)) return real;
    throw new Error(`a package would write outside its folder, at ${path}`);
  }, root);
  return join(folder, basename(path));
}

/** Unpacks a package's files and links, or those whose path matches. */
export async function extractDeb(deb: Buffer, folder: string, only?: RegExp): Promise<void> {
  const root = realpathSync(folder);
  for await (const { path, type, mode, link, content } of membersOf(deb)) {
    if (!['file', 'symlink', 'link'].includes(type) || only?.test(path) === false) continue;
    const place = placeFor(root, path);
    rmSync(place, { force: true, recursive: true });
    if (type === 'symlink') symlinkSync(link, place);
    else if (type === 'link') linkSync(placeFor(root, posix.join('/', link)), place);
    else await pipeline(content, createWriteStream(place, { flags: 'wx', mode: mode & 0o755 }));
  }
}

/**
 * Makes the links, such as `iptables` and `awk`, that a package's script would ask of update-alternatives.
 * The script is read and never run, so only those that it spells out are found.
 */
export async function linkAlternatives(deb: Buffer, folder: string): Promise<void> {
  const root = realpathSync(folder);
  for await (const { path, content } of membersOf(deb, 'control')) {
    if (path !== '/postinst') continue;
    const script = (await readAll(content, MAX_SCRIPT)).toString().replace(/\\\n|["']/g, ' ');
    const requests = [...script.matchAll(/--install +\/\S+ +\S+ +\/\S+ +(-?\d+).*/g)];
    // The highest priority comes last, and wins.
    for (const [request] of requests.sort((a, b) => Number(a[1]) - Number(b[1]))) {
      for (const [, link, target] of request.matchAll(
        /--(?:install|slave) +(\/[\w/.+-]+) +\S+ +(\/[\w/.+-]+)(?!\S)/g,
      )) {
        const place = placeFor(root, posix.normalize(link));
        rmSync(place, { force: true });
        symlinkSync(posix.relative(dirname(link), target), place);
      }
    }
  }
}
