/** The folders in which guests leave their trace, capture and console. */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import type { Recordings } from '../systems/guest.ts';
import type { Artifacts } from '../report/types.ts';

const MAX_NAME = 80;

const fileName = (id: string): string => id.replace(/[^\w.-]+/g, '-').slice(0, MAX_NAME);

export function makeEvidenceFolder(
  artifacts: string,
  { trace, pcap }: Recordings = {},
): { folder: string; evidence: Artifacts; remove: () => void } {
  try {
    mkdirSync(artifacts, { recursive: true });
    const folder = mkdtempSync(join(resolve(artifacts), 'guest-'));
    const evidence = {
      trace: trace ?? join(folder, 'card.trace'),
      capture: pcap ?? join(folder, 'frames.pcapng'),
      console: join(folder, 'console.txt'),
    };
    return { folder, evidence, remove: () => rmSync(folder, { recursive: true, force: true }) };
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new UsageError(
      `cannot keep artifacts in ${JSON.stringify(artifacts)} (${code}); give --artifacts a writable folder with free space`,
      { cause },
    );
  }
}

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
  folder: string,
  artifacts: Artifacts,
  id: string,
): { artifacts: Artifacts; isNew: boolean } {
  const hash = createHash('sha1');
  for (const path of [artifacts.trace, artifacts.capture, artifacts.console, artifacts.screenshot ?? ''])
    hash.update(dirname(path) === folder ? readFileSync(path) : path);
  const kept = join(dirname(folder), `${fileName(id)}-${hash.digest('hex').slice(0, 8)}`);
  const isNew = !existsSync(kept);
  if (isNew) renameSync(folder, kept);
  else rmSync(folder, { recursive: true, force: true });
  const moved = Object.entries<string>({ ...artifacts }).map(([name, path]) => [
    name,
    path.replace(folder, () => kept),
  ]);
  return { artifacts: Object.fromEntries(moved) as Artifacts, isNew };
}
