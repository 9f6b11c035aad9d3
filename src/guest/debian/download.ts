import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import got, { HTTPError, type RequestError } from 'got';
import { FetchError, MIRROR, describeUrl } from './mirror.ts';
import { routeTo, type Proxy, type Route } from './route.ts';

const STALL_MS = 20_000;
const RETRY = { limit: 2, backoffLimit: 500, maxRetryAfter: STALL_MS };
/** A page that says why there is no file may be longer than the file. */
const MAX_ERROR_PAGE = 1 << 20;
const TOO_LONG = 'it is longer than it should be';
const Status = { NOT_FOUND: 404, PROXY_LOGIN: 407, GONE: 410 };
/** The files of one fetch share a route, which takes a program or two to find. */
const KEEP_ROUTE_MS = 1000;

/** A file as a list describes it. */
export interface Listed {
  path: string;
  size: number;
  sha256: string;
}

/** The server answered, and has no such file. */
export class NotFound extends Error {}

const routes = new Map<string, Route>();

function routeFor(url: URL): Route {
  let route = routes.get(url.origin);
  if (route) return route;
  routes.set(url.origin, (route = routeTo(url)));
  setTimeout(() => routes.delete(url.origin), KEEP_ROUTE_MS).unref();
  return route;
}

/** Names what on this side of the mirror kept a request from being answered. */
function explain(reason: string, url: URL, proxy?: Proxy): Error {
  if (/^CERT_(NOT_YET_VALID|HAS_EXPIRED)$/.test(reason))
    return new FetchError(
      `the certificate of ${url.host} is not valid on ${new Date().toUTCString()}, which is what this machine's clock says`,
      `set the clock or, if it is right, set ${MIRROR} to another Debian mirror`,
    );
  if (/SELF_SIGNED|ISSUER_CERT|UNABLE_TO_VERIFY|CERT_UNTRUSTED/.test(reason))
    return new FetchError(
      `this machine does not know who signed the certificate of ${url.host}`,
      "set SSL_CERT_FILE to a file with that authority's certificate",
    );
  if (proxy)
    return new FetchError(
      `the proxy ${proxy.url.protocol}//${proxy.url.host} did not connect us to ${url.host}: ${reason}`,
      `check the proxy, which ${proxy.from} names, or add ${url.hostname} to no_proxy`,
    );
  if (/^(ENOTFOUND|EAI_AGAIN|ENETUNREACH|ENETDOWN)$/.test(reason))
    return new FetchError(
      `this machine cannot reach ${url.host}: ${reason}`,
      `check its network and that name, and set ${url.protocol.slice(0, -1)}_proxy if it needs a proxy`,
    );
  return new Error(reason);
}

async function get(url: URL, limit: number, onBytes?: (count: number) => void): Promise<Buffer> {
  let [asked, route] = [url, routeFor(url)];
  const stop = new AbortController();
  // got's own timeout begins only once a proxy has connected us.
  const timer = setTimeout(() => stop.abort(), 2 * STALL_MS);
  const request = got(url, {
    retry: RETRY,
    timeout: { socket: STALL_MS },
    signal: stop.signal,
    decompress: false,
    hooks: {
      beforeRequest: [
        (options) => {
          timer.refresh();
          // A redirect may lead to a host that is reached in another way.
          route = routeFor((asked = options.url as URL));
          options.agent = { http: route.agent, https: route.agent };
          options.https = { certificateAuthority: route.ca };
        },
      ],
    },
  }).on('downloadProgress', ({ transferred }) => {
    timer.refresh();
    if (transferred > limit + MAX_ERROR_PAGE) stop.abort(TOO_LONG);
    onBytes?.(Math.min(transferred, limit));
  });
  try {
    return (await request).rawBody;
  } catch (error) {
    const { code, message, cause } = error as RequestError;
    if (cause instanceof FetchError) throw cause;
    if (stop.signal.reason === TOO_LONG) throw new Error(TOO_LONG, { cause: error });
    const status = error instanceof HTTPError ? error.response.statusCode : undefined;
    if (status === Status.NOT_FOUND || status === Status.GONE) throw new NotFound(`status ${status}`);
    if (status === Status.PROXY_LOGIN) throw explain('it wants a user and password', asked, route.proxy);
    const reason = stop.signal.aborted ? 'ETIMEDOUT' : code === 'ERR_GOT_REQUEST_ERROR' ? message : code;
    throw explain(status ? `status ${status}` : reason, asked, route.proxy);
  } finally {
    clearTimeout(timer);
  }
}

/** A whole file of at most `limit` bytes. `onBytes` is told how many have come. */
export async function download(url: URL, limit: number, onBytes?: (count: number) => void): Promise<Buffer> {
  try {
    const bytes = await (url.protocol === 'file:'
      ? buffer(createReadStream(url, { end: limit }))
      : get(url, limit, onBytes));
    if (bytes.length > limit) throw new Error(TOO_LONG);
    onBytes?.(bytes.length);
    return bytes;
  } catch (cause) {
    if (cause instanceof FetchError) throw cause;
    const { code, message } = cause as NodeJS.ErrnoException;
    const Kind = cause instanceof NotFound || code === 'ENOENT' ? NotFound : Error;
    throw new Kind(`${describeUrl(url)}: ${code ?? message}`, { cause });
  }
}

export async function downloadListed(
  mirror: URL,
  file: Listed,
  onBytes?: (count: number) => void,
): Promise<Buffer> {
  // The dot keeps a path from naming another host.
  const url = new URL(`./${file.path.replaceAll('+', '%2B')}`, mirror);
  const bytes = await download(url, file.size, onBytes);
  if (createHash('sha256').update(bytes).digest('hex') === file.sha256) return bytes;
  throw new Error(`${describeUrl(url)} does not have the hash that Debian gives for it`);
}
