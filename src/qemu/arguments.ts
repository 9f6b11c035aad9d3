import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const MIB = 2 ** 20;
const DEFAULT_MEMORY = 128 * MIB;
/** QEMU rounds the size of RAM up to this. */
const MEMORY_GRAIN = 8192;
const UNITS = 'bkmgtpe';

/** Makes text safe as the value of a QEMU option. */
export function optionValue(text: string): string {
  return text.replaceAll(',', ',,');
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export function cardDevice(socket: string): object {
  return { driver: 'vfio-user-pci', socket: { type: 'unix', path: resolve(socket) } };
}

export function cardArguments(socket: string): string[] {
  return ['-device', JSON.stringify(cardDevice(socket))];
}

export function sharedMemoryArguments(size: number | string): string[] {
  return [
    '-object',
    `memory-backend-memfd,id=thunderlan-ram,size=${size}`,
    '-machine',
    'memory-backend=thunderlan-ram',
  ];
}

function parseSize(text: string, defaultUnit: string): number {
  const [, number, unit] = /^\s*\+?(0x[\da-f]+$|\d+\.?\d*|\.\d+)([bkmgtpe]?)$/i.exec(text) ?? [];
  if (!number) throw new Error(`${JSON.stringify(text)} is not a memory size; write it like -m 512 or -m 2G`);
  const bytes = Math.round(Number(number) * 1024 ** UNITS.indexOf((unit || defaultUnit).toLowerCase()));
  return Math.ceil(bytes / MEMORY_GRAIN) * MEMORY_GRAIN || DEFAULT_MEMORY;
}

/** A -readconfig file as the options that it stands for. */
function configOptions(path: string): [string, string][] {
  const sections = existsSync(path)
    ? readFileSync(path, 'utf8')
        .split(/^\s*\[/m)
        .slice(1)
    : [];
  return sections.map((section) => {
    const name = /^[\w-]*/.exec(section)?.[0] ?? '';
    const values = [...section.matchAll(/^\s*([\w.-]+)\s*=\s*"(.*)"/gm)].map(
      ([, key, value]) => `${key}=${optionValue(value)}`,
    );
    return [name === 'memory' ? 'm' : name, values.join()];
  });
}

/** Each option with the word after it. QEMU takes one dash or two. */
function optionsOf(args: string[]): [name: string, value: string][] {
  return args.flatMap((arg, i): [string, string][] => {
    const name = /^--?([\w-]+)$/.exec(arg)?.[1];
    const value = args.at(i + 1) ?? '';
    return name === undefined
      ? []
      : name === 'readconfig'
        ? configOptions(value)
        : [[name === 'M' ? 'machine' : name, value]];
  });
}

function memorySize(options: [string, string][]): number {
  let size = DEFAULT_MEMORY;
  for (const [name, value] of options) {
    for (const [position, part] of value.split(',').entries()) {
      if (name === 'machine' && part.startsWith('memory.size=')) size = parseSize(part.split('=')[1], 'b');
      const isSize = part.startsWith('size=') || (position === 0 && !part.includes('='));
      if (name === 'm' && isSize) size = parseSize(part.replace('size=', ''), 'm');
    }
  }
  return size;
}

/** What to add to a user's QEMU arguments besides the card. Whatever they have settled themselves is left alone. */
export function machineArguments(args: string[], kvm: boolean): string[] {
  const options = optionsOf(args);
  const has = (...names: string[]): boolean => options.some(([name]) => names.includes(name));
  const sets = (option: string, key: string): boolean =>
    options.some(([name, value]) => name === option && `,${value}`.includes(`,${key}=`));
  const ownMemory = has('numa', 'mem-path') || sets('machine', 'memory-backend');
  const ownAccelerator = has('accel', 'enable-kvm') || sets('machine', 'accel');
  return [
    ...(ownMemory ? [] : sharedMemoryArguments(memorySize(options))),
    ...(kvm && !ownAccelerator ? ['-accel', 'kvm', '-accel', 'tcg'] : []),
    // Told nothing about networks, QEMU would add a card of its own.
    ...(has('nic', 'net', 'netdev') ? [] : ['-nic', 'none']),
  ];
}
