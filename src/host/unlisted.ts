// thunderlan 0.1 wrote its cache entries with no manifest. They still serve, as far as they look whole.
import { closeSync, lstatSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';

/** What each entry must hold. */
const VITAL: [entry: RegExp, ...files: RegExp[]][] = [
  [/^qemu$/, /bin\/qemu-system-x86_64$/, /gnu\/ld-linux-x86-64\.so\.2$/, /bios-256k\.bin$/],
  [/^libslirp-/, /libslirp\.so\.0\.\d/, /libglib-2\.0\.so\.0\.\d/],
  [/^linux-6\.\d+$/, /^boot\/vmlinuz-/, /\/tlan\.ko/],
  [/^busybox$/, /bin\/busybox$/],
  [/^vmlinux-/, /^vmlinux$/],
  [/^packages-/, /^usr\//],
  [/^headers-/, /Module\.symvers$/, /mod\/modpost$/],
];
const BINARY = /\.so(\.\d+)*$|(^|\/)s?bin\/|vmlinu[xz]|\/tlan\.ko|\.(bin|rom)$/;
const HEAD = 1024;

/** The least size that its header allows a 64-bit ELF file or a Linux image, and one byte for any other file. */
function leastSize(path: string): number {
  const head = Buffer.alloc(HEAD);
  const fd = openSync(path, 'r');
  readSync(fd, head);
  closeSync(fd);
  // The table of sections comes last.
  if (head.toString('latin1', 0, 5) === '\x7fELF\x02')
    return head.readUInt32LE(0x28) + head.readUInt16LE(0x3a) * head.readUInt16LE(0x3c);
  return head.toString('latin1', 0x202, 0x206) === 'HdrS' ? 16 * head.readUInt32LE(0x1f4) : 1;
}

function isCutShort(path: string): boolean {
  const status = lstatSync(path);
  return status.isFile() && status.size < leastSize(path);
}

/** The first thing that is wrong with an entry that holds these files. */
export function checkUnlisted(root: string, name: string, files: string[]): string | undefined {
  const [entry, ...vital] = VITAL.find(([pattern]) => pattern.test(name)) ?? [];
  if (!entry) return undefined;
  const short = files.find((path) => BINARY.test(path) && isCutShort(join(root, path)));
  if (short !== undefined) return `${short} is cut short`;
  return vital.every((file) => files.some((path) => file.test(path))) ? undefined : 'a file is missing';
}
