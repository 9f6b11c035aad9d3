import { afterEach, expect, test, vi } from 'vitest';
import { findMirrors } from '../../src/guest/debian/mirror.ts';
import { routeTo } from '../../src/guest/debian/route.ts';
import { aptWith } from '../support/mirror.ts';

afterEach(() => void vi.unstubAllEnvs());

const OTHERS = {
  'sources.list.d/a.list': 'deb [arch=amd64] https://browser.test/linux/deb/ stable main\n',
  'sources.list.d/b.sources':
    'Types: deb\nURIs: http://distribution.test/ubuntu\nSuites: noble noble-updates\nComponents: main\n',
  'sources.list.d/c.list.save': 'deb http://old.test/debian trixie main\n',
};
const STANZA =
  'Types: deb deb-src\n# URIs: http://comment.test/debian\nURIs: http://mirror.test/debian\nSuites: trixie\n trixie-updates\nComponents: main contrib\n';

test.each([
  {
    'sources.list':
      '# deb http://comment.test/debian trixie main\ndeb cdrom:[Debian 13]/ trixie main\ndeb\thttp://mirror.test/debian  stable main # ours\r\n',
  },
  { 'sources.list.d/z.sources': `${STANZA.replace('mirror.', 'off.')}Enabled: no\n\n${STANZA}` },
  {
    'sources.list.d/z.sources': STANZA.replace('http://mirror.test/debian', 'mirror+file://FOLDER/list'),
    list: '# near\nhttp://mirror.test/debian\tpriority:1\n',
  },
])("Debian's mirror is found among other makers' (%#)", (files) => {
  aptWith(OTHERS);
  expect(findMirrors()).toEqual([]);
  aptWith({ ...OTHERS, ...files });
  expect(findMirrors().map(String)).toEqual(['http://mirror.test/debian/']);
});

test('a source keeps its password, and without apt there is none', () => {
  aptWith({ 'sources.list': 'deb http://me:secret@mirror.test/debian trixie main\n' });
  expect(findMirrors()[0].href).toBe('http://me:secret@mirror.test/debian/');
  vi.stubEnv('PATH', '/none');
  expect(findMirrors()[0]).toBeUndefined();
});

const PROXY = 'Acquire::http::Proxy "http://apt.test:3142/";\n';

test.each([
  [
    'http',
    'Acquire { Retries "2"; http { Timeout "5"; Proxy "http://apt.test:3142/"; }; };',
    {},
    'apt.test:3142',
  ],
  ['http', `/*\n${PROXY}*/\n// ${PROXY}`, {}, undefined],
  ['http', `${PROXY}Acquire::http::Proxy "DIRECT";`, {}, undefined],
  ['http', `${PROXY}#clear Acquire::http::Proxy;`, {}, undefined],
  ['http', `${PROXY}Acquire::http::Proxy::mirror.test "DIRECT";`, { http_proxy: 'env.test' }, undefined],
  ['http', `${PROXY}Acquire::http::Proxy::other.test "DIRECT";`, {}, 'apt.test:3142'],
  ['http', 'acquire::HTTP::proxy "socks5h://apt.test:1080";', {}, 'apt.test:1080'],
  ['http', 'Acquire::http::Proxy-Auto-Detect "FOLDER/detect";', {}, 'found.test'],
  ['https', PROXY, {}, 'apt.test:3142'],
  ['https', `${PROXY}Acquire::https::Proxy "DIRECT";`, {}, undefined],
  ['http', PROXY, { no_proxy: 'localhost, .test' }, undefined],
  ['http', '', { no_proxy: 'mirror.test:80', http_proxy: 'env.test' }, undefined],
  ['http', PROXY, { http_proxy: 'env.test:8080' }, 'env.test:8080'],
  ['https', '', { ALL_PROXY: 'socks5h://env.test:1080' }, 'env.test:1080'],
])('the proxy for %s with %j and %j is %s', (scheme, settings, env, host) => {
  aptWith({ 'apt.conf.d/02proxy': settings, detect: '#!/bin/sh\necho http://found.test\n' });
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  expect(routeTo(new URL(`${scheme}://mirror.test/debian/`)).proxy?.url.host).toBe(host);
});

test.each([
  ['all_proxy', 'ftp://proxy.test'],
  ['SSL_CERT_FILE', '/none'],
])('an unusable %s is refused by name', (name, value) => {
  aptWith({});
  vi.stubEnv(name, value);
  expect(() => routeTo(new URL('https://mirror.test/'))).toThrow(name);
});

test.each([' http://mirror.test/debian ', 'http://mirror.test/debian/dists/', 'mirror.test/debian/'])(
  'the variable may be %j',
  (text) => {
    vi.stubEnv('THUNDERLAN_DEBIAN_MIRROR', text);
    expect(findMirrors()[0].href).toBe('http://mirror.test/debian/');
  },
);
