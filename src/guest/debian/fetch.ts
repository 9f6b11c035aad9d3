import { posix } from 'node:path';
import { Semaphore } from 'async-mutex';
import { HOST, type Architecture } from './architecture.ts';
import { ARCHIVE, findArchives } from './archive.ts';
import { extractDeb, linkAlternatives } from './deb.ts';
import { NotFound, downloadListed } from './download.ts';
import { FetchError, MIRROR } from './mirror.ts';
import { withNeeds, type Package, type PackageList } from './package-list.ts';
import { DEBIAN_KEYS, readSuite } from './suite.ts';

const AT_ONCE = 4;
/** Recipes that are fetched in a row share their lists, which take 50 MB each. */
const KEEP_LISTS_MS = 60_000;
const lists = new Map<string, Promise<[PackageList, URL]>>();

/** Debian packages, with all that they need. */
export interface Order {
  /** A release, and then any suite that is preferred to it. */
  suites: string[];
  /** The default is amd64. */
  architecture?: Architecture | 'host';
  packages: string[];
  /** Only the packages whose file name matches, and only these paths of them. */
  only?: { packages: RegExp; paths?: RegExp };
  /** Whether to make the links that `update-alternatives` would. */
  alternatives?: boolean;
}

type Say = (text: string) => void;

/** Asks each mirror in turn, and then the archive if one of them has dropped the file. */
async function fromAny<Result>(
  mirrors: URL[],
  get: (place: URL, archived: boolean) => Promise<Result>,
): Promise<[Result, URL]> {
  const failures: Error[] = [];
  async function* places(): AsyncGenerator<URL> {
    yield* mirrors;
    if (failures.some((failure) => failure instanceof NotFound)) yield* findArchives(mirrors);
  }
  for await (const place of places()) {
    try {
      return [await get(place, !mirrors.includes(place)), place];
    } catch (error) {
      failures.push(error as Error);
    }
  }
  const message = [...new Set(failures.map((failure) => failure.message))].join('; ');
  const own = failures.find((failure) => failure instanceof FetchError);
  if (own) throw new FetchError(message, own.cure);
  const cure = failures.every((failure) => failure instanceof NotFound)
    ? `set ${ARCHIVE} to the URL of Debian's archive if that release has moved there, set ${MIRROR} to a whole Debian mirror`
    : `try again, set ${MIRROR} to another Debian mirror`;
  throw new FetchError(message, cure);
}

function suiteList(
  mirrors: URL[],
  name: string,
  architecture: Architecture | undefined,
  base: PackageList | undefined,
  warn: Say,
): Promise<[PackageList, URL]> {
  const key = [...mirrors, name, architecture].join(' ');
  const known = lists.get(key);
  if (known) return known;
  const forget = (): boolean => lists.delete(key);
  const list = fromAny(mirrors, (place, archived) =>
    readSuite(place, name, base, DEBIAN_KEYS, { architecture, archived, warn }),
  );
  list.then(() => setTimeout(forget, KEEP_LISTS_MS).unref(), forget);
  lists.set(key, list);
  return list;
}

async function downloadAll(mirrors: URL[], packages: Package[], say: Say): Promise<Buffer[]> {
  const total = packages.reduce((sum, { size }) => sum + size, 0);
  const come = packages.map(() => 0);
  let shown = -1;
  const note = (i: number, count: number): void => {
    come[i] = count;
    const quarter = Math.floor((4 * come.reduce((sum, part) => sum + part)) / total);
    if (quarter > shown) say(`downloading ${Math.ceil(total / 1e6)} MB, ${25 * (shown = quarter)}%`);
  };
  const turns = new Semaphore(AT_ONCE);
  const get = async (file: Package, i: number): Promise<Buffer> => {
    const ask = (place: URL): Promise<Buffer> => downloadListed(place, file, (count) => note(i, count));
    return (await turns.runExclusive(() => fromAny(mirrors, ask)))[0];
  };
  return Promise.all(packages.map(get)).finally(() => turns.cancel());
}

export async function fetchInto(folder: string, mirrors: URL[], order: Order, say: Say): Promise<void> {
  const { suites, packages, only } = order;
  const architecture = order.architecture === 'host' ? HOST : (order.architecture ?? 'amd64');
  say("reading Debian's package lists");
  const preferred: PackageList[] = [];
  const proven: URL[] = [];
  for (const suite of suites) {
    const [list, place] = await suiteList(mirrors, suite, architecture, preferred.at(-1), say);
    preferred.unshift(list);
    proven.push(place);
  }
  const wanted = withNeeds(preferred, packages).filter(
    ({ path }) => only?.packages.test(posix.basename(path)) ?? true,
  );
  // A source that had no list is asked last.
  const places = [...new Set([...proven, ...mirrors].map(String))].map((place) => new URL(place));
  const debs = await downloadAll(places, wanted, say);
  say(`unpacking ${debs.length} package${debs.length === 1 ? '' : 's'}`);
  for (const deb of debs) await extractDeb(deb, folder, only?.paths);
  if (order.alternatives) for (const deb of debs) await linkAlternatives(deb, folder);
}
