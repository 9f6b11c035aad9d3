/** QEMU's arguments at a resume: those of the save, and what may be given anew. */
import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { propertiesOf } from '../../host/properties.ts';
import { makeScratch } from '../../host/scratch.ts';
import { shellWord } from '../qemu/arguments.ts';
import {
  configSettings,
  expandOptions,
  splitOptions,
  wordsOf,
  writeConfig,
  type Argument,
} from '../qemu/command-line.ts';
import { pathsIn, renameIn, renamePaths } from '../qemu/paths.ts';
import type { Description } from './description.ts';
import { withPaths } from './locate.ts';

const DISPLAYS = /^(display|nographic|vnc|spice)$/;
const PORTS = ['serial', 'parallel'];
/** With the displays and the ports' far ends, these are the host's side, of which a save holds nothing. */
const HOST_OPTIONS =
  /^(monitor|qmp|qmp-pretty|mon|gdb|s|S|chardev|audiodev|full-screen|k|echr|name|no-shutdown|no-reboot|action|d|D|trace|msg|pidfile|L)$/;

const isOfMachine = ({ name }: Argument): boolean =>
  !DISPLAYS.test(name) && !PORTS.includes(name) && !HOST_OPTIONS.test(name);

const equal = (one: unknown, other: unknown): boolean => JSON.stringify(one) === JSON.stringify(other);

/** A file is known by its contents, which are compared later, and not by its path. */
const shapeOf = (options: Argument[]): unknown =>
  options.map(({ name, value }) => [name, value && renameIn(name, value, () => 'path')]);

/** Which of the ports the guest has. A PC has the first of each kind unasked. */
function portsOf(options: Argument[]): boolean[][] {
  const isBare = options.some(({ name }) => name === 'nodefaults');
  return PORTS.map((port) => {
    const given = options.filter(({ name }) => name === port).map(({ value }) => value !== 'none');
    return given.length === 0 && !isBare ? [true] : given.slice(0, given.lastIndexOf(true) + 1);
  });
}

const differ = ({ args }: Description, cure: string): Error =>
  new UsageError(
    `the machine's arguments differ from those that it was saved with, which were: ${args.map(shellWord).join(' ')}; ${cure}`,
  );

/** What a newer option takes the place of. */
function roleOf({ name, value = '' }: Argument): string {
  if (DISPLAYS.test(name)) return 'display';
  if (name === 'mon') return `mon ${value}`;
  return /^(chardev|audiodev)$/.test(name)
    ? `${name} ${propertiesOf(value).get('id')}`
    : name === 's'
      ? 'gdb'
      : name;
}

function withAdded(saved: string[], added: Argument[]): string[] {
  const rest = [...added];
  const options = splitOptions(saved).flatMap((option) => {
    if (!PORTS.includes(option.name))
      return added.some((other) => roleOf(other) === roleOf(option)) ? [] : [option];
    const next = rest.findIndex(({ name }) => name === option.name);
    return next < 0 ? [option] : rest.splice(next, 1);
  });
  return [...options, ...rest].flatMap(wordsOf);
}

const machinePaths = (args: string[]): string[] =>
  pathsIn(expandOptions(args).filter(isOfMachine).flatMap(wordsOf));

/** `given` has either options of the host's side alone, or the whole machine again, whose files may lie elsewhere. */
export function withArguments<Saved extends Description>(saved: Saved, given: string[]): Saved {
  const args = expandOptions(given).some(isOfMachine) ? given : withAdded(saved.args, splitOptions(given));
  const machineOf = (words: string[]): unknown => {
    const options = expandOptions(words);
    return [shapeOf(options.filter(isOfMachine)), portsOf(options)];
  };
  // A -readconfig file may have moved too.
  const configs = splitOptions(saved.args).flatMap(({ name, value = '' }) =>
    name === 'readconfig' ? value : [],
  );
  const found = splitOptions(args).flatMap((option) => {
    const config = option.name === 'readconfig' ? configs.shift() : undefined;
    return wordsOf(config && !existsSync(option.value ?? '') ? { ...option, value: config } : option);
  });
  if (!equal(machineOf(saved.args), machineOf(found)))
    throw differ(
      saved,
      'leave them out, or give only a display, monitors, -gdb and the far ends of its ports',
    );
  const [then, now] = [machinePaths(saved.args), machinePaths(found)];
  const isStale = (path: string, index: number): boolean =>
    !existsSync(path) && basename(path) === basename(then[index]);
  const named = now.map((path, index) => (isStale(path, index) ? then[index] : path));
  return {
    ...withPaths(saved, (path) => named[then.indexOf(path)] ?? path),
    args: renamePaths(found, (path) => named[now.indexOf(path)] ?? path),
  };
}

export function sameArguments(one: string[], other: string[]): boolean {
  return equal(shapeOf(expandOptions(one)), shapeOf(expandOptions(other)));
}

/** For the test API, whose options may only repeat the machine. */
export function checkArguments(saved: Description & { spellings: string[] }, args: string[]): void {
  const [then, now] = [machinePaths(saved.args), machinePaths(args)];
  const agrees = (path: string, index: number): boolean =>
    saved.spellings.includes(path) || resolve(path) === resolve(then[index]);
  if (!sameArguments(saved.args, args) || !now.every(agrees)) throw differ(saved, 'leave them out');
}

/** A -readconfig file that no longer says what the save has of it gives way to a copy that does. */
export function withConfigs<Saved extends Description>(saved: Saved): Saved {
  const [options, rest] = [splitOptions(saved.args), [...saved.config]];
  const configs = options.filter(({ name }) => name === 'readconfig');
  for (const [index, option] of configs.entries()) {
    const now = configSettings(wordsOf(option));
    const then = rest.splice(
      0,
      option === configs.at(-1) ? rest.length : (saved.sections?.[index] ?? now.length),
    );
    if (equal(now, then) && existsSync(option.value ?? '')) continue;
    option.value = join(makeScratch().path, 'config');
    writeConfig(
      option.value,
      then.map((text) => [text.split(' ')[0], text.slice(text.indexOf(' ') + 1)]),
    );
  }
  return { ...saved, args: options.flatMap(wordsOf) };
}
