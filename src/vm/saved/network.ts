/** A saved card's network names the same folders and sockets, from wherever it is resumed. */
import { isAbsolute } from 'node:path';
import { entriesOf } from '../../host/option-list.ts';
import { optionValue, shellWord } from '../qemu/arguments.ts';

/** The path is not tidied, since `link/..` is not `.`. */
const from = (folder: string, path: string): string =>
  isAbsolute(path) || folder === process.cwd() ? path : `${folder}/${path}`;

export function forwardFrom(folder: string, forward: string): string {
  return forward.replace(/(?<=^unix:).+/is, (rest) => from(folder, rest));
}

function valueFrom(folder: string, key: string, value: string): string {
  if (/^(smb|tftp|\w+\.path)$/.test(key)) return from(folder, value);
  if (key === 'hostfwd') return forwardFrom(folder, value);
  if (key !== 'guestfwd') return value;
  return value
    .replace(/(?<=^[^-]*-unix:).+/s, (path) => from(folder, path))
    .replace(/(?<=^[^-]*-cmd:).+/s, (command) => `env -C ${shellWord(folder)} ${command}`);
}

/** A --netdev that means here what `text` meant in `folder`. */
export function netdevFrom(folder: string, text: string): string {
  if (folder === process.cwd()) return text;
  const entries = entriesOf(text);
  const values = entries.map(([key, value]) => valueFrom(folder, key, value));
  if (entries.every(([, value], index) => value === values[index])) return text;
  return entries.map(([key], index) => `${key}=${optionValue(values[index])}`).join();
}
