import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { entriesOf } from '../../host/option-list.ts';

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

export function writeConfig(path: string, options: Option[]): void {
  const sections = options.map(([option, text]) => {
    const entries = entriesOf(text);
    const id = entries.find(([key]) => key === 'id')?.[1];
    return [
      `[${option === 'm' ? 'memory' : option}${id === undefined ? '' : ` "${id}"`}]`,
      ...entries.filter(([key]) => key !== 'id').map(([key, value]) => `  ${key} = "${value}"`),
    ];
  });
  writeFileSync(path, `${sections.flat().join('\n')}\n`);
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

/** The options that take no value. */
const FLAGS =
  /^([sSh]|snapshot|nographic|nodefaults|no-.*|enable-.*|usb|full-screen|daemonize|preconfig|only-migratable|mem-prealloc|win2k-hack|perfmap|jitdump|semihosting|singlestep|one-insn-per-tb|xen-attach|xen-domid-restrict|version|help)$/;

/** An option as it was typed. A disk that is given with no option has no `word`, and the name ''. */
export interface Argument {
  word?: string;
  name: string;
  value?: string;
}

export function splitOptions(args: string[]): Argument[] {
  const [options, rest]: [Argument[], string[]] = [[], [...args]];
  for (let word; (word = rest.shift()) !== undefined;) {
    const name = optionName(word);
    if (name === undefined) options.push({ name: '', value: word });
    else
      options.push({
        word,
        name: name === 'M' ? 'machine' : name,
        value: FLAGS.test(name) ? undefined : rest.shift(),
      });
  }
  return options;
}

export const wordsOf = ({ word, value }: Argument): string[] =>
  [word, value].filter((one) => one !== undefined);

const sectionsOf = (path: string): Argument[] =>
  configOptions(path).map(([name, value]) => ({ word: `-${name}`, name, value }));

/** With each -readconfig file's sections in its place. */
export function expandOptions(args: string[]): Argument[] {
  return splitOptions(args).flatMap((option) =>
    option.name === 'readconfig' ? sectionsOf(option.value ?? '') : [option],
  );
}

/** `edit` returns the option itself to leave it. A -readconfig file that it changes gives way to a copy in `scratch`. */
export function editOptions(
  args: string[],
  scratch: string,
  edit: (option: Argument, line: CommandLine) => Argument,
): string[] {
  const line = new CommandLine(args);
  return splitOptions(args).flatMap((option, index) => {
    if (option.name !== 'readconfig') return wordsOf(edit(option, line));
    const sections = sectionsOf(option.value ?? '');
    const edited = sections.map((section) => edit(section, line));
    if (edited.every((section, place) => section === sections[place])) return wordsOf(option);
    const copy = join(scratch, `edited-${index}`);
    writeConfig(
      copy,
      edited.map(({ name, value = '' }) => [name, value]),
    );
    return ['-readconfig', copy];
  });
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
