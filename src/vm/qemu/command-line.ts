import { existsSync, readFileSync } from 'node:fs';

type Option = [name: string, value: string];

/** A -readconfig file as the options that it stands for. */
function configOptions(path: string): Option[] {
  const sections = existsSync(path)
    ? readFileSync(path, 'utf8')
        .split(/^\s*\[/m)
        .slice(1)
    : [];
  return sections.map((section) => {
    const [, name = '', id] = /^([\w-]*)(?:\s+"(.*?)")?/.exec(section) ?? [];
    const values = [...section.matchAll(/^\s*([\w.-]+)\s*=\s*"(.*)"/gm)].map(
      ([, key, value]) => `${key}=${value.replaceAll(',', ',,')}`,
    );
    return [name === 'memory' ? 'm' : name, [...values, ...(id ? [`id=${id}`] : [])].join()];
  });
}

/** What the -readconfig files among these arguments say, comments and layout aside. */
export function configSettings(args: string[]): string[] {
  const paths = args.filter((_, index) => optionName(args[index - 1] ?? '') === 'readconfig');
  return paths.flatMap(configOptions).map((option) => option.join(' '));
}

/** A simple value in `key=value,…` or in JSON. `key` is a pattern. */
export function valueIn(text: string, key: string): string | undefined {
  return new RegExp(`(?:^|[,{])\\s*["']?${key}["']?\\s*[=:]\\s*["']?([^,"'}]*)`).exec(text)?.[1];
}

/** QEMU takes one dash or two. */
export function optionName(arg: string): string | undefined {
  return /^--?([\w-]+)$/.exec(arg)?.[1];
}

/** What a user's QEMU arguments say. */
export class CommandLine {
  /** Each option with the word after it. */
  readonly options: Option[];

  constructor(args: string[]) {
    this.options = args.flatMap((arg, i): Option[] => {
      const name = optionName(arg);
      const value = args.at(i + 1) ?? '';
      if (name === undefined) return [];
      return name === 'readconfig' ? configOptions(value) : [[name === 'M' ? 'machine' : name, value]];
    });
  }

  has(...names: string[]): boolean {
    return this.options.some(([name]) => names.includes(name));
  }

  values(option: string): string[] {
    return this.options.filter(([name]) => name === option).map(([, value]) => value);
  }

  setting(option: string, key: string): string | undefined {
    return this.values(option)
      .flatMap((value) => valueIn(value, key) ?? [])
      .at(-1);
  }
}
