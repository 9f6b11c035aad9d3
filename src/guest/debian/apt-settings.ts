import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const CODENAME = /^(buster|bullseye|bookworm|trixie|forky|duke|sid)(-updates|-backports)?$/;
const ALIAS = /^((old)*stable|testing|unstable)$/;
const PATIENCE_MS = 20_000;

/** What a program prints, or nothing where it is absent. */
function linesOf(program: string, ...args: string[]): string[] {
  const { status, stdout } = spawnSync(program, args, { encoding: 'utf8', timeout: PATIENCE_MS });
  return status === 0 ? stdout.split('\n').filter(Boolean) : [];
}

/** Debian's cloud images name a file that lists mirrors. */
function followList(uri: string): string[] {
  const list = /^mirror\+file:(.*?)\/?$/.exec(uri)?.[1];
  if (list === undefined) return [uri];
  return existsSync(list) ? (readFileSync(list, 'utf8').match(/^\w+:\S+/gm) ?? []) : [];
}

/** The sources of apt's that may be Debian mirrors, the likeliest first. Only a signature can tell. */
export function aptMirrors(): string[] {
  const format = '$(REPO_URI) $(RELEASE)';
  const filter = ['Identifier: Packages', 'Component: main'];
  const isDebian = (uri: string): boolean => /\/debian\/?$/.test(uri);
  return linesOf('apt-get', 'indextargets', '--no-release-info', '--format', format, ...filter)
    .map((line) => line.split(' '))
    .flatMap(([source, suite]) =>
      // Other makers' repositories have a `stable main` too.
      followList(source).filter((uri) => CODENAME.test(suite) || (ALIAS.test(suite) && isDebian(uri))),
    )
    .filter((uri) => /^(https?|file):/.test(uri) && URL.canParse(uri))
    .sort((a, b) => Number(isDebian(b)) - Number(isDebian(a)));
}

/** Looks up apt's options for downloads from one URL, such as `Proxy`. Those for http serve https too. */
export function aptOptions({ protocol }: URL): (name: string) => string | undefined {
  const lines = linesOf(
    'apt-config',
    'dump',
    '--no-empty',
    '--format',
    '%f %v%n',
    'Acquire::http',
    'Acquire::https',
  );
  const options = new Map(
    lines.map((line) => [line.split(' ')[0].toLowerCase(), line.slice(line.indexOf(' ') + 1)]),
  );
  const option = (scheme: string, name: string): string | undefined =>
    options.get(`acquire::${scheme}::${name}`.toLowerCase());
  return (name) => option(protocol.slice(0, -1), name) ?? option('http', name);
}

/** The proxy that apt's `Proxy-Auto-Detect` program names. */
export const detectProxy = (program: string | undefined, url: URL): string | undefined =>
  program && linesOf(program, url.origin).at(0);
