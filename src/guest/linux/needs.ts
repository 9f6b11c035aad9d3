/** What a kernel must have built in, and what to say of one that did not boot. */
import { UsageError } from '../../host/errors.ts';
import { configurationOf, optionIn } from './configuration.ts';
import { BootError } from './errors.ts';
import type { Kernel } from './image.ts';

/** The guest has no disk to load any of these from. */
// prettier-ignore
export const GUEST_NEEDS = [
  'BLK_DEV_INITRD', 'BINFMT_ELF', 'BINFMT_SCRIPT', 'SERIAL_8250', 'SERIAL_8250_CONSOLE', 'PCI',
  'DEVTMPFS', 'PROC_FS', 'SYSFS', 'NET', 'INET',
];
/** Without `PRINTK` and `BUG` the kernel would report nothing, and any driver would look clean. */
// prettier-ignore
export const SUITE_NEEDS = [
  ...GUEST_NEEDS, 'MODULES', 'MODULE_UNLOAD', 'KALLSYMS', 'HPET_TIMER', 'FUTEX', 'PRINTK', 'BUG',
];

/** What the console shows of a kernel that lacks an option. */
const SYMPTOMS: [RegExp, string][] = [
  [/^(?![^]*Initramfs unpacking failed)[^]*VFS: Unable to mount root fs/, 'CONFIG_BLK_DEV_INITRD'],
  [/Failed to execute \/init \(error -8\)/, 'CONFIG_BINFMT_ELF or CONFIG_BINFMT_SCRIPT'],
  [/on \/proc failed: No such device/, 'CONFIG_PROC_FS'],
  [/on \/sys failed: No such device/, 'CONFIG_SYSFS'],
  [/on \/dev failed: No such device/, 'CONFIG_DEVTMPFS'],
  [/ip: socket: Function not implemented/, 'CONFIG_NET'],
  [/ip: socket: Address family not supported/, 'CONFIG_INET'],
  [/The futex facility returned/, 'CONFIG_FUTEX'],
  [/can't (open|create) \/dev\/ttyS1/, 'a second serial port (CONFIG_SERIAL_8250_RUNTIME_UARTS)'],
];

export function lacking({ release }: Kernel, what: string[]): UsageError {
  return new UsageError(
    `Linux ${release} lacks ${what.join(', ')}; build ${what.length > 1 ? 'them' : 'it'} in (=y), or choose another --kernel`,
  );
}

/** Refuses a kernel whose configuration is known and lacks any of these options. */
export function checkNeeds(kernel: Kernel, needs: string[]): void {
  const configuration = kernel.debianName === undefined ? configurationOf(kernel) : undefined;
  if (configuration === undefined) return;
  const missing = needs.filter((name) => optionIn(configuration, name) !== 'y');
  if (missing.length > 0)
    throw lacking(
      kernel,
      missing.map((name) => `CONFIG_${name}`),
    );
}

/** The error for a kernel that reached no shell, from its `console`, what `qemu` printed, and how the wait ended. */
export function bootFailure(
  kernel: Kernel,
  { console, qemu }: { console: string; qemu: string },
  cause: Error,
): Error {
  if (cause instanceof UsageError) return cause;
  const missing = SYMPTOMS.filter(([symptom]) => symptom.test(console)).map(([, what]) => what);
  if (missing.length > 0) return lacking(kernel, missing);
  const errors = qemu.split('\n').filter((line) => line.trim() && !/\b(warning|info): /.test(line));
  if (errors.length > 0)
    return new Error(`QEMU could not run Linux ${kernel.release}: ${errors.join(' ')}; check --qemu`, {
      cause,
    });
  const last = console.trim().split('\n').at(-1)?.slice(0, 200);
  const said =
    /(Initramfs unpacking failed|Kernel panic).{0,200}/.exec(console)?.[0] ??
    (last
      ? `its last line was "${last}"`
      : 'it printed nothing, as one without CONFIG_SERIAL_8250_CONSOLE or CONFIG_PRINTK does');
  // No commit of the user's can have broken one of Debian's kernels.
  return new (kernel.debianName === undefined ? BootError : Error)(
    `Linux ${kernel.release} did not boot: ${said}; check --kernel, --append and --qemu`,
    { cause },
  );
}
