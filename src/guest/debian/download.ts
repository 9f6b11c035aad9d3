import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { FetchError, MIRROR, describeUrl } from './mirror.ts';
import { routeTo, type Route } from './route.ts';

const STALL_MS = 20_000;
const TRIES = 3;
const RETRY_MS = 500;
const MAX_REDIRECTS = 5;
const Status = { OK: 200, NOT_FOUND: 404, PROXY_LOGIN: 407, GONE: 410, TOO_MANY: 429, SERVER_ERROR: 500 };
/** The files of one fetch share a route, which takes a program or two to find. */
const KEEP_ROUTE_MS = 1000;

/** A file as a list describes it. */
export interface Listed {
  path: string;
  size: number;
  sha256: string;
}

/** Asking again would not help. */
class Refusal extends Error {}

/** The server answered, and has no such file. */
export class NotFound extends Refusal {}

const routes = new Map<string, Route>();

function routeFor(url: URL): Route {
  let route = routes.get(url.origin);
  if (route) return route;
  routes.set(url.origin, (route = routeTo(url)));
  setTimeout(() => routes.delete(url.origin), KEEP_ROUTE_MS).unref();
  return route;
}

/** Names what on this side of the mirror kept a request from being answered. */
function explain(error: NodeJS.ErrnoException, url: URL, { proxy }: Route): Error {
  const { code = '', message } = error;
  if (/^CERT_(NOT_YET_VALID|HAS_EXPIRED)$/.test(code))
    return new FetchError(
      `the certificate of ${url.host} is not valid on ${new Date().toUTCString()}, which is what this machine's clock says`,
      `set the clock or, if it is right, set ${MIRROR} to another Debian mirror`,
    );
  if (/SELF_SIGNED|ISSUER_CERT|UNABLE_TO_VERIFY|CERT_UNTRUSTED/.test(code))
    return new FetchError(
      `this machine does not know who signed the certificate of ${url.host}`,
      "set SSL_CERT_FILE to a file with that authority's certificate",
    );
  if (proxy)
    return new FetchError(
      `the proxy ${proxy.url.protocol}//${proxy.url.host} did not connect us to ${url.host}: ${code || message}`,
      `check the proxy, which ${proxy.from} names, or add ${url.hostname} to no_proxy`,
    );
  if (/^(ENOTFOUND|EAI_AGAIN|ENETUNREACH|ENETDOWN)$/.test(code))
    return new FetchError(
      `this machine cannot reach ${url.host}: ${code}`,
      `check its network and that name, and set ${url.protocol.slice(0, -1)}_proxy if it needs a proxy`,
    );
  return error;
}

async function open(url: URL, signal: AbortSignal, redirects = 0): Promise<Readable> {
  if (url.protocol === 'file:' && redirects === 0) return createReadStream(url, { signal });
  const route = routeFor(url);
  const { agent, secureContext, proxy } = route;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    (url.protocol === 'https:' ? https : http)
      .get(url, { agent, signal, ...(secureContext && { secureContext }) }, resolve)
      .on('error', (error) => reject(explain(signal.aborted ? (signal.reason as Error) : error, url, route)));
  });
  const { statusCode = 0, headers } = response;
  if (statusCode === Status.OK) return response;
  response.destroy();
  if (headers.location && redirects < MAX_REDIRECTS)
    return open(new URL(headers.location, url), signal, redirects + 1);
  const status = `status ${statusCode}`;
  if (statusCode === Status.NOT_FOUND || statusCode === Status.GONE) throw new NotFound(status);
  if (proxy)
    throw explain(
      new Error(statusCode === Status.PROXY_LOGIN ? 'it wants a user and password' : status),
      url,
      route,
    );
  throw new (statusCode >= Status.SERVER_ERROR || statusCode === Status.TOO_MANY ? Error : Refusal)(status);
}

async function readOnce(url: URL, limit: number, onBytes?: (count: number) => void): Promise<Buffer> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(new Error(`nothing came for ${STALL_MS / 1000} s`)), STALL_MS);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of (await open(url, stalled.signal)) as AsyncIterable<Buffer>) {
      timer.refresh();
      if ((size += chunk.length) > limit) throw new Refusal('it is longer than it should be');
      chunks.push(chunk);
      onBytes?.(size);
    }
    return Buffer.concat(chunks);
  } catch (cause) {
    throw stalled.signal.aborted && !(cause instanceof FetchError) ? stalled.signal.reason : cause;
  } finally {
    clearTimeout(timer);
  }
}

/** A whole file of at most `limit` bytes. `onBytes` is told how many have come. */
export async function download(url: URL, limit: number, onBytes?: (count: number) => void): Promise<Buffer> {
  for (let tries = 1; ; tries++) {
    try {
      return await readOnce(url, limit, onBytes);
    } catch (cause) {
      if (tries < TRIES && !(cause instanceof Refusal) && url.protocol !== 'file:') {
        await sleep(tries * RETRY_MS);
        continue;
      }
      if (cause instanceof FetchError) throw cause;
      const { code, message } = cause as NodeJS.ErrnoException;
      const Kind = cause instanceof NotFound || code === 'ENOENT' ? NotFound : Error;
      throw new Kind(`${describeUrl(url)}: ${code ?? message}`, { cause });
    }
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
