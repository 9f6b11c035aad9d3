import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { cacheFolder } from '../../src/host/cache.ts';
import { unpack } from '../../src/guest/debian/unpack.ts';
import { OTHER, aptWith, deb, listening, mirrorOf, serving, suiteFiles } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

const packages = { tool: await deb([{ name: './tool' }, 'whole']) };
const FILES = await suiteFiles({ packages });
const RECIPE = {
  entry: 'tool',
  title: 'Tool',
  suites: ['trixie'],
  packages: ['tool'],
  otherwise: 'do without',
};
const HOUR = 3_600_000;
let said: string[];

beforeEach(() => {
  said = [];
  aptWith({});
  vi.stubEnv('XDG_CACHE_HOME', scratchPath());
});
afterEach(() => void (vi.unstubAllEnvs(), vi.useRealTimers()));

async function fetchFrom(mirror?: URL | string, env = {}) {
  for (const [name, value] of Object.entries({ THUNDERLAN_DEBIAN_MIRROR: mirror ?? '', ...env }))
    vi.stubEnv(name, String(value));
  return readFileSync(join(await unpack(RECIPE, (text) => said.push(text)), 'tool'), 'utf8');
}

test("a DVD, a vendor's source and a mirror without the package give way to the next", async () => {
  const sources = [
    `file:${scratchPath('debian')}`,
    await mirrorOf(await suiteFiles({ name: 'bookworm' })),
    await mirrorOf(
      await suiteFiles({ signer: OTHER, packages: { tool: await deb([{ name: './tool' }, 'forged']) } }),
    ),
    await mirrorOf({ ...FILES, 'pool/tool_1.deb': undefined }),
    await mirrorOf(FILES),
  ];
  aptWith({ 'sources.list': sources.map((uri) => `deb ${uri} bookworm main\n`).join('') });
  expect(await fetchFrom()).toBe('whole');
});

test("a mirror that is not Debian's leaves nothing in the cache, and the cure is named", async () => {
  await expect(fetchFrom(await mirrorOf(await suiteFiles({ signer: OTHER })))).rejects.toThrow(
    /cannot fetch Tool.*not signed by Debian.*THUNDERLAN_DEBIAN_MIRROR/,
  );
  expect(readdirSync(cacheFolder())).toEqual([]);
});

const EXPIRED = await suiteFiles({
  packages,
  fields: 'Codename: trixie\nValid-Until: Sat, 01 Jan 2000 00:00:00 UTC',
});

test("a suite that has moved is found in the mirror's copy of the archive, expired or not", async () => {
  expect(await fetchFrom(await mirrorOf(EXPIRED, '/debian-archive/debian/'))).toBe('whole');
});

test("a suite that has moved is found in the archive that the mirror's README links to", async () => {
  const archive = new URL('/debian-archive/', await mirrorOf(EXPIRED, '/debian-archive/debian/'));
  const page = `<a href="dists/stable/">Stable</a> <a href="${archive.href}">Old releases</a>`;
  expect(await fetchFrom(await mirrorOf({ 'README.html': page }))).toBe('whole');
});

test('an archive that a mirror links to needs the signature too', async () => {
  const forged = await mirrorOf(await suiteFiles({ packages, signer: OTHER }), '/debian-archive/debian/');
  const mirror = await mirrorOf({ 'README.html': `<a href="${new URL('/debian-archive/', forged).href}">` });
  await expect(fetchFrom(mirror)).rejects.toThrow(/not signed by Debian/);
});

test('where the mirror has no archive, the message names the variable, and that is heeded', async () => {
  const mirror = await mirrorOf({});
  await expect(fetchFrom(mirror)).rejects.toThrow(/trixie.*404.*set THUNDERLAN_DEBIAN_ARCHIVE/);
  expect(await fetchFrom(mirror, { THUNDERLAN_DEBIAN_ARCHIVE: await mirrorOf(EXPIRED) })).toBe('whole');
});

test('a slow clock is named, and is no reason to doubt the signature', async () => {
  const mirror = await mirrorOf(FILES);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 6 * HOUR });
  expect(await fetchFrom(mirror)).toBe('whole');
  expect(said).toContainEqual(expect.stringMatching(/clock says .* before Debian signed trixie/));
});

test('a suite that seems to have expired names the clock too', async () => {
  await expect(fetchFrom(await mirrorOf(EXPIRED))).rejects.toThrow(/expired.*clock says.*set the clock/);
});

/** Whatever is asked of a proxy below goes to this port on loopback, so only a proxy can reach mirror.test. */
function tunnel(client, port: string) {
  const far = connect(Number(port), '127.0.0.1').on('error', () => client.destroy());
  client
    .on('close', () => far.destroy())
    .pipe(far)
    .pipe(client);
}

test('a SOCKS proxy is used, and looks the name up', async () => {
  const { port } = await mirrorOf(FILES);
  const names = new Set();
  const proxy = createTcpServer((client) =>
    client.once('data', () => {
      client.write(Buffer.of(5, 0));
      client.once('data', (request) => {
        names.add(request.toString('latin1', 5, 5 + request[4]));
        client.write(Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
        tunnel(client, port);
      });
    }),
  );
  const all_proxy = await listening(proxy, 'socks5h');
  expect([await fetchFrom('http://mirror.test/debian', { all_proxy }), ...names]).toEqual([
    'whole',
    'mirror.test',
  ]);
});

test("an https mirror is reached through apt's http proxy once SSL_CERT_FILE vouches for it", async () => {
  const [key, cert] = [scratchPath('key'), scratchPath('cert')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mirror.test';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' });
  const { port } = await listening(
    createSecureServer({ key: readFileSync(key), cert: readFileSync(cert) }, serving(FILES)),
  );
  const proxy = createServer().on('connect', (_, client) => {
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    tunnel(client, port);
  });
  aptWith({ 'apt.conf': `Acquire { http { Proxy "${await listening(proxy)}"; }; };` });
  await expect(fetchFrom('https://mirror.test/debian')).rejects.toThrow(/who signed.*set SSL_CERT_FILE/);
  expect(await fetchFrom('https://mirror.test:444/debian', { SSL_CERT_FILE: cert })).toBe('whole');
});

test.each([
  ['hangs up', () => createTcpServer((client) => client.destroy()), 'ECONNRESET|EPIPE'],
  ['wants a password', () => createServer((_, response) => response.writeHead(407).end()), 'password'],
])('a proxy that %s is blamed, and not the mirror', async (_, server, reason) => {
  const { host, port } = await listening(server());
  // The way to an origin is remembered for a moment, so each test has its own.
  const { message } = await fetchFrom(`http://mirror.test:${port}/debian`, {
    http_proxy: `http://me:secret@${host}`,
  }).catch((error) => error);
  expect(message).toMatch(new RegExp(`the proxy http://${host} .*(${reason}).*http_proxy`));
  expect(message).not.toMatch(/secret|THUNDERLAN_DEBIAN_MIRROR/);
});
