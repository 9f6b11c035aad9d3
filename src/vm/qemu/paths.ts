/** Where QEMU's arguments name the host's files, so that they can name others. */
import { mapProperties } from '../../host/properties.ts';
import { splitOptions, wordsOf } from './command-line.ts';

/** With `searched`, QEMU also looks for the name in its firmware folders. */
export type Rename = (path: string, searched?: boolean) => string;

const IMAGE_OPTIONS = /^([hf]d[a-d]|cdrom|sd|pflash|mtdblock|)$/;
/** These take a character device in its short form, such as `file:log`. */
export const PORT_OPTIONS = /^(serial|parallel|monitor|qmp|qmp-pretty|debugcon|gdb|qtest)$/;
const PATH_OPTIONS = /^(kernel|dtb|shim|readconfig|mem-path|D|pidfile|qtest-log)$/;
const SEARCHED_OPTIONS = /^(bios|initrd|L)$/;
const TEXT_OPTIONS = /^(append|name|prom-env)$/;
const PATH_KEYS = /(^|\.)(filename|path|dir|mem-path|input-path|logfile|rootdir|smb|tftp|kernel|dtb)$/;
const SEARCHED_KEYS = /(^|\.)(romfile|firmware|splash|initrd|script|downscript|events)$/;

/** An image's name is a path, unless it begins with a protocol. */
export function renameImage(name: string, rename: Rename): string {
  if (name.startsWith('json:')) return `json:${renameIn('blockdev', name.slice(5), rename)}`;
  const [, prefix = '', path] = /^(fat:(?:(?:rw|floppy|12|16|32):)*|file:)?(.*)$/s.exec(name) ?? [];
  return path === '' || (prefix === '' && /^[^/]*:/.test(path)) ? name : prefix + rename(path);
}

/** The value of one option. */
export function renameIn(option: string, text: string, rename: Rename): string {
  if (IMAGE_OPTIONS.test(option)) return renameImage(text, rename);
  if (PATH_OPTIONS.test(option)) return rename(text);
  if (SEARCHED_OPTIONS.test(option)) return rename(text, true);
  if (TEXT_OPTIONS.test(option)) return text;
  const isPort = PORT_OPTIONS.test(option) || option === 'vnc';
  const [, prefix, path] = /^((?:mon:)?(?:file|pipe):)(.+)$/s.exec(text) ?? [];
  if (isPort && prefix) return prefix + rename(path);
  return mapProperties(text, (key, value) => {
    if (value === '') return value;
    if (key === '' && isPort) return value.replace(/(?<=^(?:mon:)?unix:).+/s, (socket) => rename(socket));
    if (SEARCHED_KEYS.test(key) || (key === '' && /^(option-rom|plugin)$/.test(option)))
      return rename(value, true);
    // Elsewhere in a block node's options, `file` names another node.
    if (option === 'drive' ? key === 'file' : option === 'set' && key.endsWith('.file'))
      return renameImage(value, rename);
    return PATH_KEYS.test(key) || (key === 'file' && option !== 'blockdev') ? rename(value) : value;
  });
}

export function renamePaths(args: string[], rename: Rename): string[] {
  return splitOptions(args).flatMap((option) =>
    wordsOf({ ...option, value: option.value && renameIn(option.name, option.value, rename) }),
  );
}

export function pathsIn(args: string[]): string[] {
  const paths: string[] = [];
  renamePaths(args, (path) => (paths.push(path), path));
  return paths;
}
