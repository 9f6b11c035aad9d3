/** The folders in which guests leave their trace, capture and console. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Artifacts as Folder } from '../../vm/artifacts.ts';
import type { Artifacts } from '../report/types.ts';

const MAX_NAME = 80;

const fileName = (id: string): string => id.replace(/[^\w.-]+/g, '-').slice(0, MAX_NAME);

/** `card.trace` becomes `card-ping.trace`. */
export function pathFor(path: string | undefined, id: string): string | undefined {
  return path?.startsWith('/dev/')
    ? path
    : path?.replace(/(\.[^./]+)?$/, (extension) => `-${fileName(id)}${extension}`);
}

/**
 * Names a folder by its scenario and its content. So the same run gives the same report, and no run overwrites
 * what a different one has left. `isNew` is false if an earlier run had left the same.
 */
export function keepArtifacts(
  { folder, trace, capture, console }: Folder,
  screenshot: string | undefined,
  id: string,
): { artifacts: Artifacts; isNew: boolean } {
  const artifacts = { trace, capture, console, ...(screenshot && { screenshot }) };
  const hash = createHash('sha1');
  for (const path of Object.values(artifacts))
    hash.update(dirname(path) === folder ? readFileSync(path) : path);
  const kept = join(dirname(folder), `${fileName(id)}-${hash.digest('hex').slice(0, 8)}`);
  const isNew = !existsSync(kept);
  if (isNew) renameSync(folder, kept);
  else rmSync(folder, { recursive: true, force: true });
  const moved = Object.entries(artifacts).map(([name, path]) => [name, path.replace(folder, () => kept)]);
  return { artifacts: Object.fromEntries(moved) as Artifacts, isNew };
}
