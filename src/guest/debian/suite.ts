import { readCleartextMessage, readKeys, verify, type CleartextMessage, type PublicKey } from 'openpgp';
import type { Architecture } from './architecture.ts';
import { decompress, readAll } from './compression.ts';
import { membersOf } from './deb.ts';
import { NotFound, download, downloadListed } from './download.ts';
import { FetchError, MIRROR } from './mirror.ts';
import { PackageList } from './package-list.ts';

/** The archive's keys and the release keys of Debian 11, 12 and 13. */
export const DEBIAN_KEYS: readonly string[] = [
  '1f89983e0081fde018f3cc9673a4f27b8dd47936',
  'a4285295fc7b1a81600062a9605c66f00d6c9793',
  'b8b80b5b623eab6ad8775c45b7c5d7d6350947f8',
  '4d64fec119c2029067d6e791f8d2585b8783d481',
  '04b54c3cdca79751b16bc6b5225629df75b188bd',
  '41587f7db8c774bccf131416762f67a0b2c39de4',
];
const KEYRING = { package: 'debian-archive-keyring', file: /\/debian-archive-keyring\.(gpg|pgp)$/ };
/** What comes before a signature has been checked is held to these. */
const Max = { RELEASE: 2 << 20, KEYRING: 2 << 20, PACKED_LIST: 64 << 20, LIST: 256 << 20 };

export interface Reading {
  architecture?: Architecture;
  /** Nobody signs a suite again once it is in the archive, so there it may have expired. */
  archived?: boolean;
  warn?: (text: string) => void;
}

async function listOf(
  mirror: URL,
  name: string,
  release: string,
  architecture: Architecture,
): Promise<PackageList> {
  const list = `main/binary-${architecture}/Packages.xz`;
  const [, sha256, size] = new RegExp(`^ (\\w{64}) +(\\d+) ${list}$`, 'm').exec(release) ?? [];
  if (!(Number(size) <= Max.PACKED_LIST))
    throw new NotFound(`its ${name} lists no packages for ${architecture}`);
  const get = (path: string): Promise<Buffer> =>
    downloadListed(mirror, { path: `dists/${name}/${path}`, size: Number(size), sha256 });
  // By its hash a list is found even while the mirror is being updated.
  const packed = await get(list.replace(/[^/]*$/, `by-hash/SHA256/${sha256}`)).catch(() => get(list));
  return new PackageList(await readAll(decompress(packed), Max.LIST));
}

/** The keys come from the mirror too, and count only by their fingerprints. */
async function keysIn(mirror: URL, list: PackageList, trusted: readonly string[]): Promise<PublicKey[]> {
  const keyring = list.find(KEYRING.package);
  if (!keyring || !(keyring.size <= Max.KEYRING)) return [];
  for await (const { path, type, content } of membersOf(await downloadListed(mirror, keyring))) {
    if (type !== 'file' || !KEYRING.file.test(path)) continue;
    const keys = await readKeys({ binaryKeys: await readAll(content, Max.KEYRING) });
    return keys.filter((key) => trusted.includes(key.getFingerprint()));
  }
  return [];
}

async function checkRelease(
  name: string,
  message: CleartextMessage,
  keys: PublicKey[],
  { archived, warn }: Reading,
): Promise<void> {
  // With no date, a signature is judged alike whatever this machine's clock says.
  const { signatures } = await verify({ message, verificationKeys: keys, date: null });
  const verdicts = await Promise.allSettled(signatures.map(({ verified }) => verified));
  if (!verdicts.some(({ status }) => status === 'fulfilled'))
    throw new Error(`its ${name} is not signed by Debian`);
  const field = (key: string): string | undefined =>
    new RegExp(`^${key}: (.*)`, 'm').exec(message.getText())?.[1];
  if (field('Codename') !== name) throw new Error(`it gives ${field('Codename')} for ${name}`);
  const clock = `this machine's clock says ${new Date().toUTCString()}`;
  if (Date.parse(field('Date') ?? '') > Date.now())
    warn?.(`${clock}, which is before Debian signed ${name} on ${field('Date')}; set the clock`);
  if (!archived && Date.parse(field('Valid-Until') ?? '') < Date.now())
    throw new FetchError(
      `its ${name} expired on ${field('Valid-Until')}, and ${clock}`,
      `set the clock or, if it is right, set ${MIRROR} to a Debian mirror that is up to date`,
    );
}

/** A suite's packages, once Debian's signature is seen to cover their list. Backports use their release's keys. */
export async function readSuite(
  mirror: URL,
  name: string,
  base?: PackageList,
  trusted = DEBIAN_KEYS,
  reading: Reading = {},
): Promise<PackageList> {
  const signed = await download(new URL(`dists/${name}/InRelease`, mirror), Max.RELEASE);
  const message = await readCleartextMessage({ cleartextMessage: signed.toString() }).catch(
    (cause: unknown) => {
      throw new Error(`its ${name} is not signed`, { cause });
    },
  );
  const list = await listOf(mirror, name, message.getText(), reading.architecture ?? 'amd64');
  await checkRelease(name, message, await keysIn(mirror, base ?? list, trusted), reading);
  return list;
}
