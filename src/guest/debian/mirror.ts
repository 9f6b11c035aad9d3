import { aptMirrors } from './apt-settings.ts';

export const MIRROR = 'THUNDERLAN_DEBIAN_MIRROR';
export const SET_MIRROR = `set ${MIRROR} to the URL of a Debian mirror, which usually ends in /debian; https://www.debian.org/mirror/list has them`;

/** A failure to fetch that has a cure of its own. */
export class FetchError extends Error {
  constructor(
    message: string,
    readonly cure: string,
  ) {
    super(message);
  }
}

export function urlIn(variable: string): URL | undefined {
  const url = process.env[variable]
    ?.trim()
    .replace(/^(?![a-z+]+:\/)(?=[\w[])/i, 'http://')
    .replace(/^\//, 'file:/');
  if (!url) return undefined;
  if (/^(https?|file):/i.test(url) && !/\s/.test(url) && URL.canParse(url))
    return new URL(url.replace(/(\/+dists)?\/*$/, '/'));
  throw new Error(`${variable} is no http, https or file URL; correct it or unset it`);
}

/** The variable's mirror, or else those in apt's sources, in the order to try them. Each ends in a slash. */
export function findMirrors(): URL[] {
  const given = urlIn(MIRROR);
  if (given) return [given];
  return [...new Set(aptMirrors().map((uri) => uri.replace(/\/*$/, '/')))].map((uri) => new URL(uri));
}

/** Without any password. */
export const describeUrl = ({ protocol, host, pathname }: URL): string => `${protocol}//${host}${pathname}`;
