/** Boots the guest that runs in lockstep, with no card, and keeps it in the cache. */
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedRecent } from '../../../host/cache.ts';
import type { Progress } from '../../../host/progress.ts';
import { INIT_START, buildInitramfs, type GuestContents } from '../../../guest/linux/initramfs.ts';
import { quickImage, type Kernel } from '../../../guest/linux/kernel.ts';
import { bootFailure, lacking } from '../../../guest/linux/needs.ts';
import { optionValue } from '../../qemu/arguments.ts';
import { askEmulator, type Emulator } from '../../qemu/emulator.ts';
import { writeMachine } from '../../qemu/migration.ts';
import { COMMAND_LOOP, findInbox, markedInbox } from './inbox.ts';
import type { Lockstep } from '../lockstep.ts';
import { AdaptivePace } from '../pace.ts';
import { TimedMachine } from '../timed-machine.ts';

/** In nanoseconds for each instruction. */
export const LINUX_TIME = 4;
/** The first of each that the kernel has. Lockstep stops at the first two. */
const SYMBOLS = {
  idle: ['arch_cpu_idle_enter', 'default_idle_call'],
  tick: ['hrtimer_run_queues', 'update_process_times'],
  moduleInit: ['do_init_module'],
  textEnd: ['_einittext', '_etext'],
};
/** A kernel without ACPI has none, and cannot sleep. */
const SLEEP_SYMBOL = 'acpi_os_enter_sleep';
const READY = '@@ready';
const INIT = `${INIT_START}
mount -t tracefs - /sys/kernel/tracing
mount -t debugfs - /sys/kernel/debug
[ ! -e /sys/kernel/debug/dma-api ] || echo 1 >/sys/kernel/debug/dma-api/all_errors
ip link set lo up
# A slow kernel must not drop frames that the driver has handed over, or the driver would be blamed.
echo 4000 >/proc/sys/net/core/netdev_max_backlog
# The first program that wants random numbers would otherwise wait a second for them, in every restored guest.
head -c 1 /dev/random >/dev/null
exec </dev/ttyS1 >/dev/ttyS1 2>&1
stty raw -echo
grep -wE '${[...Object.values(SYMBOLS).flat(), SLEEP_SYMBOL].join('|')}' /proc/kallsyms
echo ${READY}
/bin/true
${COMMAND_LOOP}
`;
const KERNEL_ARGUMENTS = [
  'console=ttyS0 loglevel=5 panic=-1 no_timer_check nokaslr',
  // The inbox's pages must stay where they are.
  'transparent_hugepage=never sysctl.vm.compaction_proactiveness=0',
].join(' ');
/** Each takes about 100 MB. */
const KEPT_BOOTS = 8;
const BOOT_SECONDS = 120;
/** For what the boot has left to do, which every restored guest would otherwise do again. */
const SETTLING_SECONDS = 3;
/** Part of each entry's name. Raise it when an older entry will no longer do. */
const CACHE_VERSION = 2;

export interface BootOptions extends Pick<GuestContents, 'packages' | 'files'> {
  emulator: Emulator;
  kernel: Kernel;
  append: string;
  /** The machine, with its `-m`. A restored guest needs the same. */
  qemuArgs: string[];
  signal?: AbortSignal;
}

/** A saved guest that stands idle, and what lockstep must know of it. */
export interface Booted {
  file: string;
  bits: 32 | 64;
  symbols: Record<keyof typeof SYMBOLS, number> & { sleep?: number };
  /** The physical address of each of the inbox's pages. */
  inbox: number[];
  /** What the kernel has printed so far. */
  console: string;
}

export function consoleArguments(path: string): string[] {
  return [
    '-vga',
    'none',
    '-chardev',
    `file,id=console,path=${optionValue(path)}`,
    '-serial',
    'chardev:console',
  ];
}

function symbolsIn(output: string, kernel: Kernel): Booted['symbols'] {
  const find = (name: string): number | undefined =>
    parseInt(new RegExp(`(\\w{8}) \\w ${name}$`, 'm').exec(output)?.[1] ?? '', 16) || undefined;
  const entries = Object.entries(SYMBOLS).map(([role, names]) => {
    const address = names.map(find).find(Boolean);
    if (!address) throw lacking(kernel, ['CONFIG_KALLSYMS', 'CONFIG_MODULES']);
    return [role, address];
  });
  return { ...Object.fromEntries(entries), sleep: find(SLEEP_SYMBOL) } as Booted['symbols'];
}

async function runUntilIdle(
  { waits, serial, lockstep }: TimedMachine,
  kernel: Kernel,
): Promise<Booted['symbols']> {
  const { processor } = lockstep as Lockstep;
  let output = '';
  if (!(await waits.until(() => (output += serial.read()).includes(READY), BOOT_SECONDS)))
    throw new Error('it reached no shell');
  const symbols = symbolsIn(output, kernel);
  await waits.until(() => false, SETTLING_SECONDS);
  processor.breakAt(symbols.idle, () => {});
  await waits.until(() => processor.at === symbols.idle, BOOT_SECONDS);
  return symbols;
}

async function boot(
  options: BootOptions,
  initramfs: Buffer,
  entry: string,
  progress: Progress,
): Promise<void> {
  const { emulator, kernel, append, qemuArgs, signal } = options;
  progress(`Booting Linux ${kernel.release}, once`);
  const image = await quickImage(kernel);
  signal?.throwIfAborted();
  const timed = await TimedMachine.start({
    emulator,
    args: qemuArgs,
    added(folder) {
      const initrd = join(folder, 'initramfs');
      writeFileSync(initrd, initramfs);
      const start = ['-kernel', image, '-initrd', initrd, '-append', `${KERNEL_ARGUMENTS} ${append}`];
      return [...start, ...consoleArguments(join(folder, 'console'))];
    },
    virtualTime: {
      instructionTime: LINUX_TIME,
      bits: kernel.bits,
      pace: () => new AdaptivePace(LINUX_TIME, true),
    },
  });
  const { qemu, folder } = timed.machine;
  const console = (): string => readFileSync(join(folder, 'console'), 'latin1').replaceAll('\r', '');
  const end = (): void => void timed.stop();
  signal?.addEventListener('abort', end);
  try {
    const symbols = await runUntilIdle(timed, kernel).catch((cause: Error) => {
      signal?.throwIfAborted();
      throw bootFailure(kernel, { console: console(), qemu: qemu.messages }, cause);
    });
    const inbox = await findInbox(qemu.qmp, join(folder, 'memory'));
    await writeMachine(qemu.qmp, join(entry, 'machine'));
    writeFileSync(
      join(entry, 'guest.json'),
      JSON.stringify({ bits: kernel.bits, symbols, inbox, console: console() }),
    );
  } finally {
    signal?.removeEventListener('abort', end);
    await timed.close();
  }
}

export async function ensureBooted(options: BootOptions, progress: Progress): Promise<Booted> {
  const { emulator, kernel, append, qemuArgs, packages } = options;
  const files = { ...options.files, init: INIT, inbox: markedInbox() };
  const [initramfs, version] = await Promise.all([
    buildInitramfs(kernel, { modules: [], packages, files }, progress),
    askEmulator(emulator, '--version'),
  ]);
  const hash = createHash('sha1')
    .update(JSON.stringify([CACHE_VERSION, version, KERNEL_ARGUMENTS, append, qemuArgs]))
    .update(readFileSync(kernel.image))
    .update(initramfs);
  const build = (folder: string): Promise<void> => boot(options, initramfs, folder, progress);
  const entry = await cachedRecent('booted', hash.digest('hex').slice(0, 16), KEPT_BOOTS, build);
  return {
    ...(JSON.parse(readFileSync(join(entry, 'guest.json'), 'utf8')) as Booted),
    file: join(entry, 'machine'),
  };
}
