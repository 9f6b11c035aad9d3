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
/** The first that lockstep is known to work on. QEMU 10.1 translates the guest anew after each stop. */
export const LOCKSTEP_VERSION = '11.1';

/** What a QEMU must do, besides taking the card. */
export interface Use {
  /** It runs the suite's built-in guest. */
  lockstep?: boolean;
}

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

/** Each program's answers, so that it is asked once. */
const answers = new Map<string, Record<string, Promise<string> | undefined>>();

function askOnce(emulator: Emulator, ...question: string[]): Promise<string> {
  const known = answers.get(emulator.path) ?? {};
  answers.set(emulator.path, known);
  return (known[question.join(' ')] ??= askEmulator(emulator, ...question));
}

/** Such as `11.1.4`. */
export async function versionOf(emulator: Emulator): Promise<string> {
  return /version (\S+)/.exec(await askOnce(emulator, '--version'))?.[1] ?? 'unknown';
}

/** Why a QEMU will not do. One that the user has `named` may be of any version. */
async function problemOf(emulator: Emulator, { lockstep }: Use, named = false): Promise<string | undefined> {
  try {
    const devices = await askOnce(emulator, '-device', 'help');
    if (!devices.includes('"vfio-user-pci"')) return 'has no vfio-user-pci device';
    if (!lockstep) return undefined;
    if (!devices.includes('-x86_64-cpu"'))
      return `is not ${PROGRAM}, whose gdb stub the suite reads the registers from, and which runs 32-bit kernels too`;
    const version = await versionOf(emulator);
    const isOld = version.localeCompare(LOCKSTEP_VERSION, 'en', { numeric: true }) < 0;
    return isOld && !named ? `is version ${version}, and the suite needs ${LOCKSTEP_VERSION}` : undefined;
  } catch (error) {
    return `does not run (${(error as Error).message})`;
  }
}

/** Whether it would open a window on this desktop. The unpacked one has none to offer. */
export async function hasWindow(emulator: Emulator): Promise<boolean> {
  if (emulator.command !== emulator.path || !(process.env.DISPLAY || process.env.WAYLAND_DISPLAY))
    return false;
  return /^(gtk|sdl)$/m.test(await askEmulator(emulator, '-display', 'help').catch(() => ''));
}

/** The chosen QEMU, else an installed one that will do, else the cached one if it is sound and will do. */
export async function findEmulator(chosen?: string, use: Use = {}): Promise<Emulator | undefined> {
  const path = findProgram(chosen ?? PROGRAM);
  const installed = path === undefined ? undefined : { path, command: path, args: [], env: process.env };
  const problem = installed ? await problemOf(installed, use, chosen !== undefined) : 'is not a program';
  if (problem === undefined) return installed;
  const wanted = use.lockstep ? `${PROGRAM} ${LOCKSTEP_VERSION}` : 'QEMU 10.1';
  if (chosen !== undefined)
    throw new Error(`${JSON.stringify(chosen)} ${problem}; name ${wanted} or later, or leave --qemu out`);
  const tree = findCached(QEMU.entry);
  return tree === undefined || (await problemOf(unpacked(tree), use)) ? undefined : unpacked(tree);
}

export async function ensureEmulator(
  chosen: string | undefined,
  progress: Progress,
  use: Use = {},
): Promise<Emulator> {
  const found = await findEmulator(chosen, use);
  if (found) return found;
  // One that is whole and still will not do is replaced too.
  const renew = findCached(QEMU.entry) !== undefined;
  const adjust = async (tree: string): Promise<void> => {
    const problem = await problemOf(unpacked(tree), use);
    if (problem) throw new Error(`the one that Debian offers ${problem}`);
  };
  const otherwise = use.lockstep
    ? `install ${PROGRAM} ${LOCKSTEP_VERSION} or later on PATH, or name an older one with --qemu, on which the suite may be very slow`
    : QEMU.otherwise;
  const emulator = unpacked(await unpack({ ...QEMU, adjust, otherwise }, progress, { renew }));
  answers.delete(emulator.path);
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
