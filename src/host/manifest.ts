import { createHash } from 'node:crypto';
import { existsSync, lstatSync, readFileSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkUnlisted } from './unlisted.ts';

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

function shapeOf(path: string): string | undefined {
  try {
    const status = lstatSync(path);
    const kind = status.isSymbolicLink() ? 'link' : status.mode & EXECUTABLE ? 'program' : 'file';
    return `${kind} of ${status.size} bytes`;
  } catch {
    return undefined;
  }
}

function hashOf(path: string): string {
  const content = lstatSync(path).isSymbolicLink() ? readlinkSync(path) : readFileSync(path);
  return createHash('sha1').update(content).digest('base64');
}

export function writeManifest(root: string): void {
  const files = filesIn(root).map((path) => [path, shapeOf(join(root, path)), hashOf(join(root, path))]);
  writeFileSync(join(root, MANIFEST), JSON.stringify({ version: VERSION, files }));
}

function checkRow(root: string, [path, shape, hash]: Row, thorough: boolean): string | undefined {
  const found = shapeOf(join(root, path));
  if (found === undefined) return `${path} is missing`;
  if (found !== shape) return `${path} is a ${found}, and was a ${shape}`;
  return thorough && hashOf(join(root, path)) !== hash ? `${path} has changed` : undefined;
}

/** The first thing that is wrong with an entry. Only a thorough check reads the files. */
export function findDamage(root: string, name: string, thorough: boolean): string | undefined {
  try {
    if (!existsSync(join(root, MANIFEST))) return checkUnlisted(root, name, filesIn(root));
    const { version, files } = JSON.parse(readFileSync(join(root, MANIFEST), 'utf8')) as {
      version: number;
      files: Row[];
    };
    if (version !== VERSION) return checkUnlisted(root, name, filesIn(root));
    for (const row of files) {
      const damage = checkRow(root, row, thorough);
      if (damage !== undefined) return damage;
    }
    return undefined;
  } catch (error) {
    return `it cannot be read: ${(error as NodeJS.ErrnoException).code ?? `${MANIFEST} is spoilt`}`;
  }
}
