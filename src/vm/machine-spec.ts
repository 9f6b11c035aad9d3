import { UsageError, asUsage } from '../host/errors.ts';
import { DEFAULT_KERNEL } from '../guest/debian/recipes.ts';
import type { Progress } from '../host/progress.ts';
import { buildInitramfs, memoryFor, type GuestContents } from '../guest/linux/initramfs.ts';
import { buildModule } from '../guest/linux/kbuild.ts';
import { ensureKernel } from '../guest/linux/kernel.ts';
import { nameOf, refuseBuiltIn } from '../guest/linux/modules.ts';
import { refuseUnused } from './option-check.ts';
import { memorySize, optionValue } from './qemu/arguments.ts';
import { CommandLine } from './qemu/command-line.ts';
import { readAttachment, type SavedMachine } from './saved/file.ts';
import { checkArguments, sameArguments } from './saved/resume.ts';

const DEFAULT_MEGABYTES = 256;
/** With less RAM than this many times its files, Linux is sure to boot without some of them. */
const LEAST_ROOM = 2.5;

export interface MachineOptions extends GuestContents {
  /**
   * `6.1`, `6.12` (the default), `newest`, `686`, or the path of a vmlinuz, a build tree or an unpacked package.
   * `false` boots what `disk` or `qemuArgs` give.
   */
  kernel?: string | false;
  /** A driver's C file or folder. It is built for the kernel, and takes the place of `tlan` in `modules`. */
  source?: string;
  /** Boots `6.1` or `6.12` in half the time. The guest then cannot wake from sleep. */
  quickBoot?: boolean;
  /** More of the kernel's command line. */
  append?: string;
  /** A disk image to boot, with its console on the first serial port. It is never written to. */
  disk?: string;
  /** As for QEMU's -m. The default is 256, or as much as `files` and `packages` need. */
  memory?: string;
  /** The QEMU program to use. */
  qemu?: string;
  qemuArgs?: string[];
  /** No disk in `qemuArgs` is written to either, however it is given. The guest's writes last until it ends. */
  snapshot?: boolean;
}

/** What only the built-in guest has. */
export const BUILT_IN_OPTIONS = ['source', 'modules', 'packages', 'files', 'append', 'quickBoot'] as const;

/** The room that a machine's folder needs. */
export const roomFor = ({ builtIn }: MachineSpec): number => (builtIn?.initramfs.length ?? 0) + (1 << 20);

/** A machine apart from its cards: what a save must keep in order to make it again. */
export interface MachineSpec {
  args: string[];
  builtIn?: { kernel: string; quickBoot: boolean; append: string; initramfs: Buffer };
}

export function argumentsOf(options: MachineOptions, usual = String(DEFAULT_MEGABYTES)): string[] {
  const { memory = usual, qemuArgs = [], disk } = options;
  const drive = disk === undefined ? [] : ['-drive', `file.filename=${optionValue(disk)},snapshot=on`];
  return ['-m', memory, ...qemuArgs, ...drive];
}

/** The driver stands where `tlan` or its own name is listed, with those parameters, or else first. */
export function withDriver(modules: string[], path: string): string[] {
  const lines = modules.map((line) =>
    line.replace(/^[\w-]+(?=\s|$)/, (name) => (['tlan', nameOf(path)].includes(nameOf(name)) ? path : name)),
  );
  return lines.some((line) => line.startsWith(path)) ? lines : [path, ...lines];
}

async function initramfsOf(choice: string, options: MachineOptions, progress: Progress): Promise<Buffer> {
  const { source, modules = [] } = options;
  const kernel = await ensureKernel(choice, progress, { headers: source !== undefined });
  if (source === undefined) return buildInitramfs(kernel, options, progress);
  refuseBuiltIn(kernel);
  const driver = await asUsage('--source', () => buildModule(source, kernel, progress));
  return buildInitramfs(kernel, { ...options, modules: withDriver(modules, driver) }, progress);
}

export async function specOf(options: MachineOptions, progress: Progress): Promise<MachineSpec> {
  const { disk, kernel = disk === undefined && DEFAULT_KERNEL, quickBoot = false, append = '' } = options;
  if (kernel === false) return { args: argumentsOf(options) };
  const initramfs = await initramfsOf(kernel, options, progress);
  const needed = memoryFor(initramfs);
  const args = argumentsOf(options, String(Math.max(DEFAULT_MEGABYTES, needed)));
  if ((memorySize(new CommandLine(args)) ?? 0) < LEAST_ROOM * initramfs.length)
    throw new UsageError(
      `the guest's files do not fit in its RAM; set memory to '${needed}', or leave it out`,
    );
  return { args, builtIn: { kernel, quickBoot, append, initramfs } };
}

/** The machine comes from the file. Options that describe it may be left out, and must agree if they are not. */
export async function resumedSpec(
  saved: SavedMachine,
  options: MachineOptions,
  progress: Progress,
): Promise<MachineSpec> {
  const args = argumentsOf(options, saved.lab?.builtIn && saved.args[1]);
  // `run` gives no -m of its own.
  const isOfRun = options.memory === undefined && sameArguments(saved.args, args.slice(2));
  const isGiven = (options.memory ?? options.qemuArgs ?? options.disk) !== undefined;
  checkArguments(saved, isGiven && !isOfRun ? args : saved.args);
  const builtIn = saved.lab?.builtIn;
  for (const [name, then] of [
    ['kernel', builtIn?.kernel ?? false],
    ['append', builtIn?.append ?? ''],
    ['quickBoot', builtIn?.quickBoot ?? false],
  ] as const) {
    if ((options[name] ?? then) !== then)
      throw new UsageError(
        `the machine was saved with ${name}: ${JSON.stringify(then)}; leave that option out`,
      );
  }
  if (!builtIn) {
    refuseUnused(options, BUILT_IN_OPTIONS, 'on a saved machine that is not the built-in guest');
    return { args: saved.args };
  }
  const initramfs = await readAttachment(saved, builtIn.initramfs);
  const given = (['source', 'modules', 'packages', 'files'] as const).filter(
    (name) => options[name] !== undefined,
  );
  if (given.length > 0) {
    const wanted = await initramfsOf(builtIn.kernel, options, progress);
    if (!wanted.equals(initramfs))
      throw new UsageError(
        `the machine was saved with other contents, and a resume cannot change them; leave out ${given.join(' and ')}, or boot afresh`,
      );
  }
  return { args: saved.args, builtIn: { ...builtIn, initramfs } };
}
