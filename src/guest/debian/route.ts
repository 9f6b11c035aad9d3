import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { ProxyAgent } from 'proxy-agent';
import { aptOptions, detectProxy } from './apt-settings.ts';
import { FetchError } from './mirror.ts';

/** Where Debian and Arch, Fedora, and openSUSE keep the authorities that the machine trusts. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;

export interface Proxy {
  url: URL;
  /** The setting that names it. */
  from: string;
}

/** How this machine reaches a host. */
export interface Route {
  proxy?: Proxy;
  agent: ProxyAgent;
  /** The authorities to trust, if the host or the proxy speaks TLS. */
  ca?: string[];
}

type AptOption = ReturnType<typeof aptOptions>;

const variable = (name: string): string | undefined => process.env[name] || process.env[name.toUpperCase()];

/** It exempts a host from apt's proxies too, which no library knows. */
function isExempt({ protocol, hostname, port }: URL): boolean {
  const names = [`.${hostname}`, `.${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`];
  const domains = (variable('no_proxy') ?? '')
    .toLowerCase()
    .split(/[,\s]+/)
    .filter(Boolean);
  return domains.some(
    (domain) => domain === '*' || names.some((name) => name.endsWith(domain.replace(/^\*?\.?/, '.'))),
  );
}

/** apt's setting for this very host comes first, then the environment, then apt's general setting. */
function proxyFor(url: URL, apt: AptOption): Proxy | undefined {
  if (isExempt(url)) return undefined;
  const own = `${url.protocol.slice(0, -1)}_proxy`;
  const forHost =
    apt(`Proxy::${url.hostname}`) ?? detectProxy(apt('Proxy-Auto-Detect') ?? apt('ProxyAutoDetect'), url);
  const name = variable(own) ? own : 'all_proxy';
  const inEnvironment = forHost === undefined ? variable(name) : undefined;
  const text = forHost ?? inEnvironment ?? apt('Proxy');
  if (text === undefined || /^(DIRECT|false)$/.test(text)) return undefined;
  const from = inEnvironment ? name : "apt's Proxy option";
  const whole = text.includes('://') ? text : `http://${text}`;
  if (/^(https?|socks(4a?|5h?)?):\/\//i.test(whole) && URL.canParse(whole))
    return { url: new URL(whole), from };
  throw new FetchError(`${from} is no http, https or socks URL`, 'correct it or unset it');
}

/** Node knows only its own authorities, and a company's mirror or proxy has others. */
function trusted(apt: AptOption): string[] {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS } = process.env;
  const read = (path: string | undefined): string[] => {
    try {
      return path ? [readFileSync(path, 'latin1')] : [];
    } catch {
      return [];
    }
  };
  if (SSL_CERT_FILE && !read(SSL_CERT_FILE).join().includes('CERTIFICATE'))
    throw new FetchError(
      `SSL_CERT_FILE names ${SSL_CERT_FILE}, from which no certificate can be read`,
      'correct it or unset it',
    );
  const hashed = SSL_CERT_DIR.split(delimiter)
    .filter(existsSync)
    .flatMap((folder) =>
      readdirSync(folder)
        .filter((name) => HASHED_NAME.test(name))
        .map((name) => join(folder, name)),
    );
  const files = [SSL_CERT_FILE, NODE_EXTRA_CA_CERTS, apt('CaInfo'), BUNDLES.find(existsSync), ...hashed];
  return [...rootCertificates, ...files.flatMap(read)];
}

export function routeTo(url: URL): Route {
  const apt = aptOptions(url);
  const proxy = proxyFor(url, apt);
  const ca = [url, proxy?.url].some((end) => end?.protocol === 'https:') ? trusted(apt) : undefined;
  return { proxy, ca, agent: new ProxyAgent({ ca, getProxyForUrl: () => proxy?.url.href ?? '' }) };
}
