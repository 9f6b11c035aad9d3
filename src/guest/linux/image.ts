import { existsSync, readFileSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Bits } from '../debian/architecture.ts';
import { KERNEL_NAMES } from '../debian/recipes.ts';
import { BuildError } from './errors.ts';

/** Fields of the x86 boot header. */
const HEADER = {
  SETUP_SECTORS: 0x1f1,
  BASE: 0x200,
  MAGIC: 0x202,
  PROTOCOL: 0x206,
  VERSION_POINTER: 0x20e,
  LOAD_FLAGS: 0x236,
  SYSTEM_SIZE: 0x1f4,
  PAYLOAD: 0x248,
  PAYLOAD_SIZE: 0x24c,
} as const;
/** The first protocol with each field. */
const Since = { SYSTEM_SIZE: 0x204, LOAD_FLAGS: 0x20c };
const IS_64_BIT = 1;
const SECTOR = 512;
const PARAGRAPH = 16;
const MAX_IMAGE = 1 << 30;
const IN_TREE = 'arch/x86/boot/bzImage';
const MODULE_FOLDERS = ['lib/modules', 'usr/lib/modules'];

export interface Kernel {
  image: string;
  release: string;
  bits: Bits;
  /** The folder that holds its modules. Left out if there is none, which is fine for a kernel with its drivers built in. */
  modules?: string;
  /** The build tree that it lies in. */
  tree?: string;
  /** Its short name, if it is one of Debian's. */
  debianName?: string;
}

export const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();
export const isOlder = (path: string, other: string): boolean =>
  isFile(other) && statSync(path).mtimeMs < statSync(other).mtimeMs;
const isFolder = (path: string): boolean => existsSync(path) && statSync(path).isDirectory();

export const pathsIn = (folder: string): string[] =>
  isFolder(folder)
    ? readdirSync(folder)
        .sort()
        .map((name) => join(folder, name))
    : [];

/** A folder, its parent, and so on up to the root. */
export function upFrom(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...upFrom(dirname(folder))];
}

const setupSize = (image: Buffer): number => SECTOR * (image[HEADER.SETUP_SECTORS] + 1);

/** The compressed kernel inside an image, with its uncompressed size as the last four bytes. */
export function payloadOf(image: Buffer): Buffer {
  const start = setupSize(image) + image.readUInt32LE(HEADER.PAYLOAD);
  return image.subarray(start, start + image.readUInt32LE(HEADER.PAYLOAD_SIZE));
}

function readHeader(path: string): Pick<Kernel, 'release' | 'bits'> | undefined {
  if (!isFile(path) || statSync(path).size > MAX_IMAGE) return undefined;
  const bytes = readFileSync(path);
  if (bytes.length < 2 * SECTOR || bytes.toString('latin1', HEADER.MAGIC, HEADER.MAGIC + 4) !== 'HdrS')
    return undefined;
  const protocol = bytes.readUInt16LE(HEADER.PROTOCOL);
  const size = setupSize(bytes) + PARAGRAPH * (bytes.readUInt32LE(HEADER.SYSTEM_SIZE) - 1);
  if (protocol >= Since.SYSTEM_SIZE && bytes.length < size)
    throw new Error(`${JSON.stringify(path)} is cut short; copy or build it again`);
  const at = HEADER.BASE + bytes.readUInt16LE(HEADER.VERSION_POINTER);
  const release = /^[\w.+~-]*/.exec(bytes.toString('latin1', at, at + 128))?.[0] ?? '';
  const wide =
    protocol >= Since.LOAD_FLAGS ? bytes[HEADER.LOAD_FLAGS] & IS_64_BIT : /(amd|x86_)64/.test(release);
  return { release, bits: wide ? 64 : 32 };
}

/** The images in a build tree, an unpacked package, or one of the folders of either. */
function imagesIn(folder: string): string[] {
  if (isFile(join(folder, IN_TREE))) return [join(folder, IN_TREE)];
  const places = [
    folder,
    join(folder, 'boot'),
    ...MODULE_FOLDERS.flatMap((name) => pathsIn(join(folder, name))),
  ];
  return places.flatMap(pathsIn).filter((path) => /^(vmlinuz|bzImage)/.test(basename(path)));
}

function modulesOf(image: string, release: string): string | undefined {
  const folders = [dirname(realpathSync(image)), dirname(resolve(image))];
  const beside = folders.filter((folder) => basename(folder) === release);
  const above = folders
    .flatMap(upFrom)
    .flatMap((root) => MODULE_FOLDERS.map((name) => join(root, name, release)));
  return [...beside, ...above].find(isFolder);
}

function refusal(path: string): Error {
  const quoted = JSON.stringify(path);
  if (isFile(path) && /\.(deb|rpm|apk|tar(\.\w+)?|t[gx]z)$/.test(path))
    return new Error(`${quoted} is not a Linux kernel but a package; unpack it, and give that folder`);
  const tree = resolve(path).replace(/\/(vmlinux|arch\/(x86|x86_64|i386)\/boot\/bzImage)$/, '');
  const isConfigured = isFile(join(tree, '.config'));
  // A tree that was never configured has had no build to fail.
  if (isConfigured || isFile(join(tree, 'Kconfig')))
    return new (isConfigured ? BuildError : Error)(
      `${JSON.stringify(tree)} has no ${IN_TREE}; build the kernel for x86, or give the folder that O= named`,
    );
  return new Error(
    `${quoted} is not a Linux kernel; give ${KERNEL_NAMES.join(', ')}, or the path of an x86 vmlinuz, a build tree or an unpacked package`,
  );
}

/** The kernel in a file or a folder, with the modules that lie beside it or are installed for it. */
export function kernelAt(path: string): Kernel {
  // A tree's vmlinux stands for the image that was made from it.
  const folder = basename(path) === 'vmlinux' && isFile(join(dirname(path), IN_TREE)) ? dirname(path) : path;
  const found = (isFolder(folder) ? imagesIn(folder) : [path]).flatMap((image) => {
    const header = readHeader(image);
    return header ? { image, ...header } : [];
  });
  if (found.length === 0) throw refusal(path);
  const [kernel] = found;
  const other = found.find(({ release }) => release !== kernel.release);
  if (other)
    throw new Error(`${JSON.stringify(path)} holds more than one kernel; name one, such as ${other.image}`);
  const real = realpathSync(kernel.image);
  if (!real.endsWith(`/${IN_TREE}`)) return { ...kernel, modules: modulesOf(kernel.image, kernel.release) };
  const tree = real.slice(0, -IN_TREE.length - 1);
  if (isFolder(folder) && isOlder(real, join(tree, 'vmlinux')))
    throw new Error(
      `${real} is older than the tree's vmlinux, and QEMU boots the former; run "make" there, or name that bzImage to test it as it is`,
    );
  return { ...kernel, tree, modules: tree };
}
