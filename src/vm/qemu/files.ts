/** The host's files that a QEMU uses. To name one too many costs a refusal, and to miss one may cost a disk. */
import { closeSync, openSync, readFileSync, readSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { propertiesOf } from '../../host/properties.ts';
import { CommandLine } from './command-line.ts';

/** Every value is taken for a path, but those of these options and keys. */
const PLAIN_OPTIONS = /^(append|name|m|smp|cpu|accel|vga|display|k|d|rtc|uuid)$/;
const PLAIN_KEYS =
  /(^|\.)(id|if|type|driver|format|media|cache|bus|model|name|node-name|drive|netdev|chardev|memdev|mount_tag|hostname|order)$/;
/** Their first word says what kind of thing they make. */
const TYPED_OPTIONS = /^(machine|device|object|chardev|netdev|nic|net|fsdev|virtfs|boot)$/;
const FAT_FOLDER = /^fat:(?:(?:rw|floppy|12|16|32):)*(.+)/s;
/** An image names its other files within its first cluster. */
const HEAD_SIZE = 2 << 20;

/** What cannot be read is not there for QEMU either, which will say so itself. */
function orNothing<Item>(read: () => Item[]): Item[] {
  try {
    return read();
  } catch {
    return [];
  }
}

/** Each path that a value may stand for, as in `file:PATH`, `blkdebug:PATH:PATH`, `json:{…}` or `MODULE ARGUMENTS`. */
function spellings(value: string): string[] {
  if (value.startsWith('json:')) return valuesOf('', value.slice(5));
  const parts = value.split(':');
  const tails = parts.map((_, index) => parts.slice(index).join(':'));
  return [...tails, ...parts.slice(1), value.split(' ')[0]];
}

function valuesOf(option: string, text: string): string[] {
  if (PLAIN_OPTIONS.test(option) || text.startsWith('-')) return [];
  // The value of -hda or -kernel is a path as a whole, commas and all, and that of -initrd may be a list.
  const words = TYPED_OPTIONS.test(option) ? [] : [text, ...text.split(',')];
  const properties = orNothing(() => [...propertiesOf(text)]).filter(([key]) =>
    key === '' ? words.length > 0 : !PLAIN_KEYS.test(key),
  );
  return [...words, ...properties.map(([, value]) => value)].flatMap(spellings);
}

function headOf(path: string): Buffer {
  const head = Buffer.allocUnsafe(HEAD_SIZE);
  const fd = openSync(path, 'r');
  try {
    return head.subarray(0, readSync(fd, head));
  } finally {
    closeSync(fd);
  }
}

/** An image's backing file, data file or extents. */
export function namesInImage(path: string): string[] {
  const file = statSync(path, { throwIfNoEntry: false });
  if (!file?.isFile() && !file?.isBlockDevice()) return [];
  const head = headOf(path);
  const text = (at: number, length: number): string => head.toString('utf8', at, at + length);
  const magic = head.toString('latin1', 0, 4);
  if (magic === 'QFI\xfb') {
    const data = head.indexOf('DATA');
    const dataFile = data < 0 ? [] : [text(data + 8, head.readUInt32BE(data + 4))];
    return [text(head.readUInt32BE(12), head.readUInt32BE(16)), ...dataFile];
  }
  if (magic === 'QED\0') return [text(head.readUInt32LE(56), head.readUInt32LE(60))];
  if (magic !== 'KDMV' && !text(0, 1024).includes('createType')) return [];
  return [...text(0, 1 << 16).matchAll(/^(?:parentFileNameHint|RW|RDONLY).*?"(.+?)"/gm)].map(
    ([, name]) => name,
  );
}

/** What these arguments name, with each image's chain. A new file under one of `folders` would become part of a disk. */
export function namedFiles(args: string[]): { files: string[]; folders: string[] } {
  const line = new CommandLine(args);
  const configs = args.filter((_, index) => /^--?readconfig$/.test(args[index - 1] ?? ''));
  const values = line.options.flatMap(([option, text]) => valuesOf(option, text));
  // Firmware and boot files are looked for in these. A first word that is no option is a disk.
  const places = [
    ...line.values('L'),
    ...line.options.flatMap(([, text]) => /\btftp=([^,]+)/.exec(text)?.[1] ?? []),
  ];
  const bare = args.filter((arg, index) => !arg.startsWith('-') && !args[index - 1]?.startsWith('-'));
  const found = places.flatMap((place) => values.map((value) => join(place, value)));
  const files = new Set([...values, ...configs, ...bare.flatMap(spellings), ...found].filter(Boolean));
  // A set's loop also visits what is added during it.
  for (const path of files) {
    for (const name of orNothing(() => namesInImage(path))
      .filter(Boolean)
      .flatMap(spellings))
      files.add(name).add(resolve(dirname(path), name));
  }
  const folders = [...files].flatMap((name) => FAT_FOLDER.exec(name)?.[1] ?? []);
  const within = folders.flatMap((folder) =>
    orNothing(() =>
      readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
    ),
  );
  return { files: [...files, ...within], folders: [...folders, ...within] };
}

/** What a running process has open or mapped, but for its standard output and error. */
export function openFiles(pid: number): string[] {
  const descriptors = orNothing(() => readdirSync(`/proc/${pid}/fd`)).filter(
    (fd) => fd !== '1' && fd !== '2',
  );
  const mapped = orNothing(() => [...(readFileSync(`/proc/${pid}/maps`, 'utf8').match(/\/.*/g) ?? [])]);
  return [...descriptors.map((fd) => `/proc/${pid}/fd/${fd}`), ...new Set(mapped)];
}
