import { createReadStream, readFileSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { extractDeb, linkAlternatives } from '../../src/guest/debian/deb.ts';
import { download, downloadListed } from '../../src/guest/debian/download.ts';
import { PackageList, withNeeds } from '../../src/guest/debian/package-list.ts';
import { readSuite } from '../../src/guest/debian/suite.ts';
import { OTHER, aptWith, deb, listening, mirrorOf, sha256, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

afterEach(() => void vi.unstubAllEnvs());

const [RELEASE, LIST] = ['InRelease', 'main/binary-amd64/Packages.xz'].map((name) => `dists/trixie/${name}`);
const KEYRING = 'pool/debian-archive-keyring_1.deb';

async function read({ spoil = (files) => void files, ...options } = {}) {
  const files = await suiteFiles(options);
  spoil(files);
  aptWith({});
  return readSuite(await mirrorOf(files), 'trixie');
}

test('a suite that a pinned key has signed is read', async () => {
  expect((await read()).find('debian-archive-keyring').path).toBe(KEYRING);
});

test.each([
  ['not signed by Debian', { signer: OTHER }],
  [
    'not signed by Debian',
    { spoil: (files) => (files[RELEASE] = files[RELEASE].replace('SHA256:', 'X: y\nSHA256:')) },
  ],
  ['is not signed', { spoil: (files) => (files[RELEASE] = '<html>Log in</html>') }],
  ['gives bookworm for trixie', { fields: 'Codename: bookworm' }],
  ['expired', { fields: 'Codename: trixie\nValid-Until: Sat, 01 Jan 2000 00:00:00 UTC' }],
  ['Packages.xz does not have the hash', { spoil: (files) => (files[LIST][30] ^= 1) }],
  ['keyring_1.deb does not have the hash', { spoil: (files) => (files[KEYRING][200] ^= 1) }],
  ['longer than it should be', { spoil: (files) => (files[LIST] = Buffer.alloc(1 << 20)) }],
  ['status 404', { spoil: (files) => (files[RELEASE] = undefined) }],
])('a bad mirror is refused: %s (%#)', async (reason, options) => {
  await expect(read(options)).rejects.toThrow(reason);
});

test('no message shows a password', async () => {
  aptWith({});
  const { host } = await mirrorOf({});
  await expect(download(new URL(`http://me:secret@${host}/absent`), 1)).rejects.toThrow(
    /^http:\/\/127.*404$/,
  );
});

test('a download survives a cut connection and a redirect, and goes through a proxy', async () => {
  const asked = [];
  const proxy = await listening(
    createServer(({ url }, response) => {
      const turn = asked.push(url);
      if (turn === 1) response.writeHead(200, { 'Content-Length': 5 }).write('wh', () => response.destroy());
      else if (turn === 2) response.writeHead(302, { Location: '/moved' }).end();
      else response.end('whole');
    }),
  );
  const mirror = await listening(createServer((_, response) => response.end('wrong')));
  aptWith({});
  vi.stubEnv('http_proxy', proxy.href);
  const file = { path: 'a+b', size: 5, sha256: sha256(Buffer.from('whole')) };
  expect(String(await downloadListed(mirror, file))).toBe('whole');
  expect(asked).toEqual([`${mirror}a%2Bb`, `${mirror}a%2Bb`, `${mirror}moved`]);
});

test.each([
  ['longer than it should be', (response) => pipeline(createReadStream('/dev/zero'), response, () => {})],
  ['status 503', (response) => response.writeHead(503).end()],
  ['status 404', (response) => response.writeHead(404).end('A page that is longer than the file.')],
  ['ERR_TOO_MANY_REDIRECTS', (response) => response.writeHead(302, { Location: '/again' }).end()],
  ['ERR_UNSUPPORTED_PROTOCOL', (response) => response.writeHead(302, { Location: 'file:///none' }).end()],
])('a download ends with %s', async (reason, answer) => {
  aptWith({});
  const mirror = await listening(createServer((_, response) => answer(response)));
  await expect(download(mirror, 5)).rejects.toThrow(reason);
});

test("a mirror's password is sent to it, and not to where it redirects", async () => {
  aptWith({});
  const heard = [];
  const answering = (status: number, Location = '') =>
    listening(
      createServer(({ headers }, response) => {
        heard.push(headers.authorization);
        response.writeHead(status, { Location }).end();
      }),
    );
  const { host } = await answering(302, (await answering(200)).href);
  await download(new URL(`http://me:secret@${host}/`), 1);
  expect(heard).toEqual([`Basic ${btoa('me:secret')}`, undefined]);
});

test('needs are followed through alternatives, virtual packages and a preferred suite', () => {
  const list = (...stanzas: string[]) =>
    new PackageList(Buffer.from(stanzas.map((text) => `Package: ${text}\n`).join('\n')));
  const release = list(
    'app\nFilename: old',
    'awk-one\nProvides: x, awk (= 1)',
    'libc',
    'libc-other',
    'spare',
  );
  const backports = list(
    'app\nFilename: new\nPre-Depends: libc:any (>= 2)\nDepends: gone | awk, spare | libc, app',
  );
  expect(withNeeds([backports, release], ['app']).map(({ name, path }) => name + path)).toEqual([
    'appnew',
    'libc',
    'awk-one',
  ]);
  expect(() => withNeeds([release], ['lib'])).toThrow('no package lib');
});

test('a package is unpacked with its modes and links, and cannot write outside its folder', async () => {
  const [root, outside] = [scratchPath(), scratchPath()];
  await extractDeb(
    await deb(
      [{ name: './bin/tool', mode: 0o4755 }, 'text'],
      [{ name: './bin/hard', type: 'link', linkname: './bin/tool' }],
      [{ name: './bin/soft', type: 'symlink', linkname: 'tool' }],
      [{ name: '../../up' }, 'text'],
      [{ name: './out', type: 'symlink', linkname: outside }],
    ),
    root,
  );
  expect(['bin/hard', 'bin/soft', 'up'].map((path) => readFileSync(join(root, path), 'utf8'))).toEqual([
    'text',
    'text',
    'text',
  ]);
  expect(statSync(join(root, 'bin/tool')).mode & 0o7100).toBe(0o100);
  await expect(extractDeb(await deb([{ name: './out/deep/file' }]), root)).rejects.toThrow(
    'outside its folder',
  );
  expect(readdirSync(outside)).toEqual([]);
});

test("a package's alternatives are linked to those of the highest priority", async () => {
  const root = scratchPath();
  const script = `update-alternatives --install /usr/sbin/tool tool /usr/sbin/tool-new 20 \\
      --slave "/usr/bin/save" save /usr/sbin/save-new --slave /usr/bin/odd odd /usr/bin/odd-$kind
    update-alternatives --quiet --install /usr/sbin/tool tool /usr/sbin/tool-old 10`;
  await linkAlternatives(await deb([{ name: './postinst' }, script]), root);
  expect(['usr/sbin/tool', 'usr/bin/save'].map((path) => readlinkSync(join(root, path)))).toEqual([
    'tool-new',
    '../sbin/save-new',
  ]);
  expect(readdirSync(join(root, 'usr/bin'))).toEqual(['save']);
});
