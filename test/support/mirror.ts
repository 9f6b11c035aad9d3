import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { createCleartextMessage, generateKey, sign } from 'openpgp';
import tar from 'tar-stream';
import { onTestFinished, vi } from 'vitest';
import { DEBIAN_KEYS } from '../../src/guest/debian/suite.ts';
import { scratchPath } from './served.ts';

export const sha256 = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');
const xz = (input: Buffer | string) => execFileSync('xz', ['-0'], { input });
const newKey = () => generateKey({ userIDs: [{ name: 'test' }], format: 'object', date: new Date(0) });

/** In a test's own process, the first counts as Debian's. */
export const [OURS, OTHER] = [await newKey(), await newKey()];
(DEBIAN_KEYS as string[]).push(OURS.publicKey.getFingerprint());

/** A folder with these files, in which FOLDER stands for its path. */
export function folderWith(files: Record<string, string | Buffer>) {
  const folder = scratchPath();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    const text = typeof content === 'string' ? content.replace('FOLDER', folder) : content;
    writeFileSync(join(folder, name), text, { mode: 0o755 });
  }
  return folder;
}

/** Gives apt these files in place of /etc/apt, and unsets all else that names a mirror or a proxy. */
export function aptWith(files: Record<string, string>) {
  const folder = folderWith({
    ...files,
    root: 'Dir::Etc "FOLDER";',
    'apt.conf.d/none': '',
    'sources.list.d/none.list': '',
  });
  for (const name of Object.keys(process.env))
    if (/_proxy$|^THUNDERLAN_DEBIAN|^SSL_CERT/i.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv('APT_CONFIG', join(folder, 'root'));
}

type Member = [header: object, content?: Uint8Array | string];

async function arMember(name: string, members: Member[]) {
  const pack = tar.pack();
  for (const [header, content = ''] of members) pack.entry(header, Buffer.from(content));
  pack.finalize();
  const data = xz(await buffer(pack));
  const header = `${name.padEnd(48)}${String(data.length).padEnd(10)}\x60\n`;
  return Buffer.concat([Buffer.from(header), data, Buffer.alloc(data.length & 1)]);
}

/** A package. A member named `./postinst` is its script. */
export async function deb(...members: Member[]) {
  const isScript = ([{ name }]) => name === './postinst';
  return Buffer.concat([
    Buffer.from(`!<arch>\n${'odd'.padEnd(48)}${'1'.padEnd(10)}\x60\nx\n`),
    await arMember('control.tar.xz', members.filter(isScript)),
    await arMember(
      'data.tar.xz/',
      members.filter((member) => !isScript(member)),
    ),
  ]);
}

const keys = Buffer.concat([OURS, OTHER].map(({ publicKey }) => publicKey.write()));
const KEYRING = await deb([{ name: './usr/share/keyrings/debian-archive-keyring.pgp' }, keys]);

/** One suite's files by their paths. A package's name may be followed by more lines of its entry. */
export async function suiteFiles({
  name = 'trixie',
  architecture = 'amd64',
  packages = {} as Record<string, Buffer>,
  signer = OURS,
  fields = '',
  date = new Date(),
} = {}) {
  const files = {};
  const stanzas = Object.entries({ 'debian-archive-keyring': KEYRING, ...packages }).map(([entry, bytes]) => {
    const path = `pool/${entry.split('\n')[0]}_1.deb`;
    files[path] = Buffer.from(bytes);
    return `Package: ${entry}\nFilename: ${path}\nSize: ${bytes.length}\nSHA256: ${sha256(bytes)}\n`;
  });
  const [path, list] = [`main/binary-${architecture}/Packages.xz`, xz(stanzas.join('\n'))];
  const text = `${fields || `Codename: ${name}`}\nDate: ${date.toUTCString()}\nSHA256:\n ${sha256(list)} ${list.length} ${path}\n`;
  const message = await createCleartextMessage({ text });
  files[`dists/${name}/InRelease`] = await sign({ message, signingKeys: signer.privateKey, date });
  files[`dists/${name}/${path}`] = list;
  return files;
}

export async function listening(server, scheme = 'http') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  onTestFinished(() => void (server.close(), sockets.forEach((socket) => socket.destroy())));
  await once(server, 'listening');
  return new URL(`${scheme}://127.0.0.1:${server.address().port}/`);
}

export const serving =
  (files: object, folder = '/debian/') =>
  ({ url }, response) => {
    const file = url.startsWith(folder) && files[decodeURIComponent(url.slice(folder.length))];
    response.writeHead(file ? 200 : 404).end(file || '');
  };

/** Returns the URL of its /debian/, whatever folder the files are in. */
export const mirrorOf = async (files: object, folder?: string) =>
  new URL('debian/', await listening(createServer(serving(files, folder))));
