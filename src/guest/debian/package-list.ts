import type { Listed } from './download.ts';

export interface Package extends Listed {
  name: string;
  /** Each need with its alternatives. */
  needs: string[][];
}

export class NoSuchPackage extends Error {}

const fieldOf = (stanza: string, name: string): string =>
  new RegExp(`^${name}: (.*)`, 'm').exec(stanza)?.[1] ?? '';
const namesIn = (relations: string): string[] =>
  relations.split(/[,|]/).flatMap((relation) => /[\w+.-]+/.exec(relation) ?? []);

/** One suite's `Packages` file. Only the entries that are asked for are parsed. */
export class PackageList {
  constructor(private readonly text: Buffer) {}

  find(name: string): Package | undefined {
    const line = `Package: ${name}\n`;
    if (this.text.toString('latin1', 0, line.length) === line) return this.at(0);
    // A suite may keep older versions, which come first.
    const at = this.text.lastIndexOf(`\n\n${line}`);
    return at < 0 ? undefined : this.at(at + 2);
  }

  /** The packages that stand for a virtual one. */
  providers(name: string): Package[] {
    const found = [];
    for (let at = 0; (at = this.text.indexOf('\nProvides: ', at + 1)) >= 0;) {
      const provided = this.text.toString('latin1', at + 11, this.text.indexOf('\n', at + 1));
      if (namesIn(provided).includes(name)) found.push(this.at(this.text.lastIndexOf('\n\n', at) + 1));
    }
    return found;
  }

  private at(start: number): Package {
    const end = this.text.indexOf('\n\n', start);
    const stanza = this.text.toString('latin1', start, end < 0 ? undefined : end);
    const field = (name: string): string => fieldOf(stanza, name);
    return {
      name: field('Package'),
      path: field('Filename'),
      size: Number(field('Size')),
      sha256: field('SHA256'),
      needs: `${field('Pre-Depends')},${field('Depends')}`.split(',').filter(Boolean).map(namesIn),
    };
  }
}

/** These packages and all that they need. Each comes from the first list that has it, whatever its version. */
export function withNeeds(lists: PackageList[], names: string[]): Package[] {
  const chosen = new Map<string, Package>();
  const needs = names.map((name) => [name]);
  for (const choices of needs) {
    if (choices.some((name) => chosen.has(name))) continue;
    const real = choices.flatMap((name) => lists.flatMap((list) => list.find(name) ?? []));
    const offers =
      real.length > 0 ? real : choices.flatMap((name) => lists.flatMap((list) => list.providers(name)));
    if (offers.length === 0) throw new NoSuchPackage(`Debian has no package ${choices[0]}`);
    if (offers.some(({ name }) => chosen.has(name))) continue;
    chosen.set(offers[0].name, offers[0]);
    needs.push(...offers[0].needs);
  }
  return [...chosen.values()];
}
