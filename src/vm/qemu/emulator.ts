import { accessSync, constants, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOST_LAYOUT } from '../../guest/debian/architecture.ts';
import { findCached } from '../../host/cache.ts';
import { unpack } from '../../guest/debian/unpack.ts';
import type { Progress } from '../../host/progress.ts';
import { LIBRARY_FOLDER, QEMU } from '../../guest/debian/recipes.ts';
import { findProgram, runProgram } from '../../host/spawn.ts';

const PROGRAM = 'qemu-system-x86_64';
const PATIENCE_MS = 60_000;

/** A way to start QEMU. */
export interface Emulator {
  path: string;
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
}

/** The unpacked QEMU needs a newer libc than the machine may have, so it runs on its own loader. */
function unpacked(tree: string): Emulator {
  const libraries = join(tree, LIBRARY_FOLDER);
  const path = join(tree, 'usr/bin', PROGRAM);
  const firmware = ['qemu', 'seabios'].flatMap((name) => ['-L', join(tree, 'usr/share', name)]);
  return {
    path,
    command: join(libraries, HOST_LAYOUT.loader),
    args: ['--library-path', libraries, path, ...firmware],
    env: { ...process.env, QEMU_MODULE_DIR: join(libraries, 'qemu') },
  };
}

export function askEmulator({ command, args, env }: Emulator, ...question: string[]): Promise<string> {
  return runProgram(command, [...args, ...question], { env, timeout: PATIENCE_MS });
}

/** Each program's answer, so that it is asked once. */
const probes = new Map<string, Promise<string | undefined>>();

/** Why a QEMU cannot take the card. */
function problemOf(emulator: Emulator): Promise<string | undefined> {
  const problem =
    probes.get(emulator.path) ??
    askEmulator(emulator, '-device', 'help').then(
      (devices) => (devices.includes('"vfio-user-pci"') ? undefined : 'has no vfio-user-pci device'),
      (error: Error) => `does not run (${error.message})`,
    );
  probes.set(emulator.path, problem);
  return problem;
}

/** Whether it would open a window on this desktop. The unpacked one has none to offer. */
export async function hasWindow(emulator: Emulator): Promise<boolean> {
  if (emulator.command !== emulator.path || !(process.env.DISPLAY || process.env.WAYLAND_DISPLAY))
    return false;
  return /^(gtk|sdl)$/m.test(await askEmulator(emulator, '-display', 'help').catch(() => ''));
}

/** The chosen QEMU, else an installed one that will do, else the cached one if it is sound and will do. */
export async function findEmulator(chosen?: string): Promise<Emulator | undefined> {
  const path = findProgram(chosen ?? PROGRAM);
  const installed = path === undefined ? undefined : { path, command: path, args: [], env: process.env };
  const problem = installed ? await problemOf(installed) : 'is not a program';
  if (problem === undefined) return installed;
  if (chosen !== undefined)
    throw new Error(`${JSON.stringify(chosen)} ${problem}; name QEMU 10.1 or later, or leave --qemu out`);
  const tree = findCached(QEMU.entry);
  return tree === undefined || (await problemOf(unpacked(tree))) ? undefined : unpacked(tree);
}

async function refuseUnfit(tree: string): Promise<void> {
  const problem = await problemOf(unpacked(tree));
  if (problem) throw new Error(`the one that Debian offers ${problem}`);
}

export async function ensureEmulator(chosen: string | undefined, progress: Progress): Promise<Emulator> {
  const found = await findEmulator(chosen);
  if (found) return found;
  // One that is whole and still will not do is replaced too.
  const renew = findCached(QEMU.entry) !== undefined;
  const emulator = unpacked(await unpack({ ...QEMU, adjust: refuseUnfit }, progress, { renew }));
  probes.delete(emulator.path);
  return emulator;
}

/** Some sandboxes have a /dev/kvm with no hardware behind it, on which a stock kernel crawls. */
export function hasKvm(): boolean {
  try {
    accessSync('/dev/kvm', constants.R_OK | constants.W_OK);
    return /^flags.*\b(vmx|svm)\b/m.test(readFileSync('/proc/cpuinfo', 'utf8'));
  } catch {
    return false;
  }
}
