import { createHash } from 'node:crypto';
import { lstatSync, readFileSync, readdirSync, readlinkSync, writeFileSync, type Stats } from 'node:fs';
import { join } from 'node:path';

const MANIFEST = '.manifest.json';
const VERSION = 1;
const EXECUTABLE = 0o100;

/** Each file's path, its size and kind, and the hash of its content. */
type Row = [path: string, shape: string, hash: string];

function filesIn(root: string, folder = ''): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? filesIn(root, path) : path;
  });
}

function shapeOf(status: Stats): string {
  const kind = status.isSymbolicLink() ? 'link' : status.mode & EXECUTABLE ? 'program' : 'file';
  return `${kind} of ${status.size} bytes`;
}

function hashOf(path: string): string {
  const content = lstatSync(path).isSymbolicLink() ? readlinkSync(path) : readFileSync(path);
  return createHash('sha1').update(content).digest('base64');
}

export function writeManifest(root: string): void {
  const files = filesIn(root).map((path) => [
    path,
    shapeOf(lstatSync(join(root, path))),
    hashOf(join(root, path)),
  ]);
  writeFileSync(join(root, MANIFEST), JSON.stringify({ version: VERSION, files }));
}

function checkRow(root: string, [path, shape, hash]: Row, since: number): string | undefined {
  const status = lstatSync(join(root, path), { throwIfNoEntry: false });
  if (!status) return `${path} is missing`;
  if (shapeOf(status) !== shape) return `${path} is a ${shapeOf(status)}, and was a ${shape}`;
  return status.mtimeMs > since && hashOf(join(root, path)) !== hash ? `${path} has changed` : undefined;
}

/** The first thing that is wrong with an entry. A quick check reads only the files that were written after the manifest. */
export function findDamage(root: string, thorough: boolean): string | undefined {
  try {
    const since = thorough ? -Infinity : lstatSync(join(root, MANIFEST)).mtimeMs;
    const { version, files } = JSON.parse(readFileSync(join(root, MANIFEST), 'utf8')) as {
      version: number;
      files: Row[];
    };
    if (version !== VERSION) return 'another release made it';
    for (const row of files) {
      const damage = checkRow(root, row, since);
      if (damage !== undefined) return damage;
    }
    return undefined;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === 'ENOENT'
      ? `${MANIFEST} is missing`
      : `it cannot be read: ${code ?? `${MANIFEST} is spoilt`}`;
  }
}
