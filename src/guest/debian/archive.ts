/** Debian's archive, to which a suite moves some years after its release. */
import { download } from './download.ts';
import { urlIn } from './mirror.ts';

export const ARCHIVE = 'THUNDERLAN_DEBIAN_ARCHIVE';
const MAX_README = 1 << 20;

/** Every whole mirror has Debian's README, which links to the archive. */
async function linkedFrom(mirror: URL): Promise<string | undefined> {
  const page = await download(new URL('README.html', mirror), MAX_README).catch(() => '');
  const link = /href="(https?:\/\/[^"\s]+\/debian-archive)\/?"/.exec(page.toString())?.[1];
  return link && URL.canParse(link) ? `${link}/debian/` : undefined;
}

/** The variable's archive; or else each mirror's own copy, and then the archive that the mirrors name. */
export async function* findArchives(mirrors: URL[]): AsyncGenerator<URL, void, void> {
  const given = urlIn(ARCHIVE);
  if (given) return yield given;
  for (const mirror of mirrors)
    if (/(?<!\/debian-archive)\/debian\/$/.test(mirror.pathname))
      yield new URL('../debian-archive/debian/', mirror);
  for (const mirror of mirrors) {
    const link = await linkedFrom(mirror);
    if (link) return yield new URL(link);
  }
}
