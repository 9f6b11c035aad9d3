import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { compressionOf } from '../debian/compression.ts';
import { isFile, payloadOf, type Kernel } from './image.ts';

const MAX_UNPACKED = 512 << 20;
const MAX_CONFIGURATION = 16 << 20;
/** CONFIG_IKCONFIG puts a gzip file between these. */
const EMBEDDED = { START: 'IKCFG_ST\x1f', END: 'IKCFG_ED' };

/** An option's value in lines of `CONFIG_NAME=value`. */
export function optionIn(configuration: string, name: string): string | undefined {
  return new RegExp(`^CONFIG_${name}="?(.*?)"?$`, 'm').exec(configuration)?.[1];
}

function embeddedIn(image: string): string | undefined {
  const input = payloadOf(readFileSync(image));
  const program = compressionOf(input);
  // The size that follows the stream makes the program fail, but only once it has written all.
  const kernel =
    program && (spawnSync(program, ['-dc'], { input, maxBuffer: MAX_UNPACKED }).stdout as Buffer | null);
  const start = kernel?.indexOf(EMBEDDED.START) ?? -1;
  if (!kernel || start < 0) return undefined;
  try {
    const packed = kernel.subarray(start + EMBEDDED.START.length - 1, kernel.indexOf(EMBEDDED.END, start));
    return gunzipSync(packed, { maxOutputLength: MAX_CONFIGURATION }).toString();
  } catch {
    return undefined;
  }
}

function findConfiguration({ image, release, tree, modules }: Kernel): string | undefined {
  const beside = [`config-${release}`, `config${basename(image).replace(/^vmlinuz/, '')}`];
  const files = tree
    ? [join(tree, '.config')]
    : [...beside.map((name) => join(dirname(image), name)), ...(modules ? [join(modules, 'config')] : [])];
  const texts = files.filter(isFile).map((file) => readFileSync(file, 'utf8'));
  return texts.find((text) => optionIn(text, 'X86')) ?? embeddedIn(image);
}

const known = new WeakMap<Kernel, string | undefined>();

/** The options that a kernel was built with, from its tree, its package or its image, if any of them tells. */
export function configurationOf(kernel: Kernel): string | undefined {
  if (!known.has(kernel)) known.set(kernel, findConfiguration(kernel));
  return known.get(kernel);
}
