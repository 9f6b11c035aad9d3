/** The folders and sockets that a card's network names. */
import { entriesOf } from '../../host/option-list.ts';
import { optionValue, shellWord } from '../qemu/arguments.ts';
import type { Rename } from '../qemu/paths.ts';

export function renameForward(forward: string, rename: Rename): string {
  return forward.replace(/(?<=^unix:).+(?=-[^-]*:\d+$)|(?<=^unix:).+/is, (path) => rename(path));
}

/** A command runs in the folder of the machine's first run. */
function renameCommand(text: string, rename: Rename): string {
  const [, word = '.', command = text] = /^env -C ((?:'[^']*'|\\'|[^\s'])+) (.*)$/s.exec(text) ?? [];
  const folder = rename(word.replace(/'([^']*)'|\\(')/g, '$1$2'));
  return folder === '.' ? text : `env -C ${shellWord(folder)} ${command}`;
}

function renameValue(key: string, value: string, rename: Rename): string {
  if (/^(smb|tftp|\w+\.path)$/.test(key)) return rename(value);
  if (key === 'hostfwd') return renameForward(value, rename);
  if (key !== 'guestfwd') return value;
  return value
    .replace(/(?<=^[^-]*-unix:).+/s, (path) => rename(path))
    .replace(/(?<=^[^-]*-cmd:).+/s, (command) => renameCommand(command, rename));
}

export function renameNetdev(text: string, rename: Rename): string {
  const entries = entriesOf(text);
  const values = entries.map(([key, value]) => renameValue(key, value, rename));
  if (entries.every(([, value], index) => value === values[index])) return text;
  return entries.map(([key], index) => `${key}=${optionValue(values[index])}`).join();
}
