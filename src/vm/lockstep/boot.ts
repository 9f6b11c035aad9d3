/** Boots the guest that runs in lockstep, with no card, and keeps it in the cache. */
import { createHash } from 'node:crypto';
import {
  accessSync,
  constants,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { cacheFolder, cached, findCached } from '../../host/cache.ts';
import type { Progress } from '../../host/progress.ts';
import { makeScratch } from '../../host/scratch.ts';
import { Elf } from '../../guest/linux/elf.ts';
import {
  INIT_START,
  buildInitramfs,
  ensureBusybox,
  type GuestContents,
} from '../../guest/linux/initramfs.ts';
import { quickImage, type Kernel } from '../../guest/linux/kernel.ts';
import { askEmulator, type Emulator } from '../qemu/emulator.ts';
import { writeMachine } from '../qemu/migration.ts';
import { CountedMachine } from './counted-machine.ts';
import { GuestClock } from './guest-clock.ts';
import { COMMAND_LOOP, findInbox, markedInbox } from './inbox.ts';
import { Processor } from './processor.ts';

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
const BOOT_LIMIT_MS = 600_000;
/** Part of each entry's name. Raise it when an older entry will no longer do. */
const CACHE_VERSION = 1;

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

/** The kernel did not get as far as a shell. */
export class BootError extends Error {}

function symbolsIn(output: string): Booted['symbols'] {
  const find = (name: string): number | undefined =>
    parseInt(new RegExp(`(\\w{8}) \\w ${name}$`, 'm').exec(output)?.[1] ?? '', 16) || undefined;
  const entries = Object.entries(SYMBOLS).map(([role, names]) => {
    const address = names.map(find).find(Boolean);
    if (!address)
      throw new Error(`/proc/kallsyms has no ${names[0]}, so it needs CONFIG_KALLSYMS and CONFIG_MODULES`);
    return [role, address];
  });
  return { ...Object.fromEntries(entries), sleep: find(SLEEP_SYMBOL) } as Booted['symbols'];
}

/** The first stop must not depend on the host either. Until the symbols are known, BusyBox's entry serves. */
async function runUntilIdle(
  machine: CountedMachine,
  bits: 32 | 64,
  entry: bigint,
): Promise<Booted['symbols']> {
  const gdb = await machine.connectGdb();
  const processor = new Processor(gdb, bits);
  const clock = new GuestClock(gdb, 0);
  const run = async (): Promise<void> => {
    await processor.run();
    await Promise.all([processor.look(), clock.read()]);
    clock.limitJumps(1000);
  };
  const remove = processor.breakAt(Number(entry), () => {});
  let output = '';
  while (!(output += machine.output.read()).includes(READY)) await run();
  remove();
  const symbols = symbolsIn(output);
  processor.breakAt(symbols.idle, () => {});
  // Time for what the boot has left to do, which every restored guest would otherwise do again.
  for (const until = clock.now + 3_000_000; clock.now < until;) await run();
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
  const busybox = new Elf(readFileSync(await ensureBusybox(progress, kernel.bits)));
  signal?.throwIfAborted();
  const scratch = makeScratch();
  const [initrd, memory] = ['initramfs', 'memory'].map((name) => join(scratch.path, name));
  writeFileSync(initrd, initramfs);
  const start = [
    '-kernel',
    await quickImage(kernel),
    '-initrd',
    initrd,
    '-append',
    `${KERNEL_ARGUMENTS} ${append}`,
  ];
  const machine = new CountedMachine(emulator, [...qemuArgs, ...start], scratch.path);
  const end = (): void => void machine.kill();
  const timer = setTimeout(() => {
    machine.messages = `it reached no shell within ${BOOT_LIMIT_MS / 60_000} minutes`;
    end();
  }, BOOT_LIMIT_MS);
  signal?.addEventListener('abort', end);
  try {
    const symbols = await runUntilIdle(machine, kernel.bits, busybox.entry).catch((cause: Error) => {
      signal?.throwIfAborted();
      const said = machine.messages.trim() || lastWords(machine.console.read()) || cause.message;
      throw new BootError(
        `Linux ${kernel.release} did not boot: ${said}; check --kernel, --append and --qemu`,
        { cause },
      );
    });
    const inbox = await findInbox(machine.qmp, memory);
    await writeMachine(machine.qmp, join(entry, 'machine'));
    const known = { bits: kernel.bits, symbols, inbox, console: machine.console.read() };
    writeFileSync(join(entry, 'guest.json'), JSON.stringify(known));
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', end);
    await machine.kill();
    machine.closeFiles();
    scratch.remove();
  }
}

function lastWords(console: string): string {
  return /Kernel panic.*/.exec(console)?.[0] ?? '';
}

/** A cache that is read-only, as in an image for CI, costs each run a boot. */
function canWriteCache(): boolean {
  try {
    mkdirSync(cacheFolder(), { recursive: true });
    accessSync(cacheFolder(), constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Marks the entry as used, and removes those that were used longest ago. */
function prune(entry: string): void {
  try {
    utimesSync(entry, new Date(), new Date());
    readdirSync(cacheFolder())
      .filter((name) => name.startsWith('booted-'))
      .map((name) => join(cacheFolder(), name))
      .sort((one, other) => statSync(other).mtimeMs - statSync(one).mtimeMs)
      .slice(KEPT_BOOTS)
      .forEach((old) => rmSync(old, { recursive: true, force: true }));
  } catch {
    // Another run is doing the same, or the cache is read-only.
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
  const name = `booted-${hash.digest('hex').slice(0, 16)}`;
  const build = (folder: string): Promise<void> => boot(options, initramfs, folder, progress);
  let entry = findCached(name) ?? (canWriteCache() ? await cached(name, build) : undefined);
  if (entry) prune(entry);
  else await build((entry = makeScratch().path));
  return {
    ...(JSON.parse(readFileSync(join(entry, 'guest.json'), 'utf8')) as Booted),
    file: join(entry, 'machine'),
  };
}
