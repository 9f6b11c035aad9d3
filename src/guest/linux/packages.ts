import { readFileSync, readdirSync, readlinkSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { guestArchitecture, layoutOf, type Bits } from '../debian/architecture.ts';
import { guestPackages } from '../debian/recipes.ts';
import { unpack } from '../debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import type { Cpio } from './cpio.ts';
import { pathsIn } from './image.ts';

/** The guest holds its files in RAM, so what no program needs in order to run is left out. */
const LEFT_OUT =
  /^usr\/(share\/(doc|doc-base|man|info|locale|lintian|bug|bash-completion|zsh|pixmaps|icons)|include|lib\/[^/]+\/gconv)$/;
const FIRST_SYSTEM_USER = 100;

function addFolder(archive: Cpio, tree: string, folder: string): void {
  const entries = readdirSync(join(tree, folder), { withFileTypes: true });
  // Sorted, so that the archive is the same on any host.
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const path = join(folder, entry.name);
    if (entry.isSymbolicLink()) archive.symlink(path, readlinkSync(join(tree, path)));
    else if (entry.isFile()) archive.file(path, readFileSync(join(tree, path)));
    else if (!LEFT_OUT.test(path)) addFolder(archive, tree, path);
  }
}

/** The users that packages declare, and one with each package's name, as tcpdump's script would have made. */
function addUsers(archive: Cpio, tree: string, packages: string[]): void {
  const requests = pathsIn(join(tree, 'usr/lib/sysusers.d')).map((path) => readFileSync(path, 'utf8'));
  const asked = [...requests.join('\n').matchAll(/^u!?\s+([\w-]+)/gm)].map(([, name]) => name);
  const users = new Map([
    ['root', 0],
    ['nobody', 65534],
  ]);
  for (const name of [...asked, ...[...packages].sort()])
    if (!users.has(name)) users.set(name, FIRST_SYSTEM_USER + users.size);
  archive.file('etc/passwd', [...users].map(([name, id]) => `${name}:x:${id}:${id}::/:/bin/sh\n`).join(''));
  archive.file('etc/group', [...users].map(([name, id]) => `${name}:x:${id}:\n`).join(''));
}

/** Adds Debian packages, with what their installation would have made. */
export async function addPackages(
  archive: Cpio,
  packages: string[],
  bits: Bits,
  progress: Progress,
): Promise<void> {
  const tree = await unpack(guestPackages(packages, bits), progress);
  const { libraries, loader } = layoutOf(guestArchitecture(bits));
  archive.symlink(`${bits === 64 ? 'lib64' : 'lib'}/${loader}`, `/${libraries}/${loader}`);
  archive.symlink('usr/bin/env', '/bin/busybox');
  archive.directory('run');
  addUsers(archive, tree, packages);
  for (const folder of ['etc', 'usr']) if (existsSync(join(tree, folder))) addFolder(archive, tree, folder);
}
