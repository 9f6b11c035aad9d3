import { LIBSLIRP, ensureSlirp, findSlirp } from '../server/adapter/backends.ts';
import { asUsage } from '../host/errors.ts';
import type { Bits } from '../guest/debian/architecture.ts';
import { cacheFolder, damageOf, discard, entries, findCached } from '../host/cache.ts';
import {
  DEFAULT_KERNEL,
  KERNEL_NAMES,
  QEMU,
  busybox,
  guestPackages,
  linux,
} from '../guest/debian/recipes.ts';
import { NO_MIRROR, canFetch, obstacleTo, unpack, type Recipe } from '../guest/debian/unpack.ts';
import { HOST_PROBLEM } from '../host/libc.ts';
import { kernelAt } from '../guest/linux/image.ts';
import { ensureBusybox, installedBusybox } from '../guest/linux/initramfs.ts';
import { ensureKernel } from '../guest/linux/kernel.ts';
import { LOCKSTEP_VERSION, ensureEmulator, findEmulator, hasKvm, versionOf } from '../vm/qemu/emulator.ts';
import { GUEST_TOOLS } from '../suite/index.ts';
import { columns, printLines, progress } from './output.ts';

interface Choices {
  qemu?: string;
  kernel?: string;
}

/** Refuses what `setup` could not mend, and returns the kernel's width. */
function check(kernel: string): Bits {
  if (HOST_PROBLEM) throw new Error(HOST_PROBLEM);
  if (KERNEL_NAMES.includes(kernel)) return linux(kernel).architecture === 'i386' ? 32 : 64;
  return asUsage('--kernel', () => kernelAt(kernel)).bits;
}

/** Reads every file in the cache. Later look-ups in this process get the same verdicts. */
const damagedEntries = (): string[] => entries().filter((name) => damageOf(name, { thorough: true }));

async function report({ qemu, kernel = DEFAULT_KERNEL }: Choices, bits: Bits): Promise<number> {
  const emulator = await asUsage('--qemu', () => findEmulator(qemu));
  const version = emulator && (await versionOf(emulator));
  const needs: [Recipe, string | undefined][] = [
    [QEMU, emulator && `${version}, ${emulator.path}`],
    [LIBSLIRP, findSlirp()?.version()],
    KERNEL_NAMES.includes(kernel)
      ? [linux(kernel), findCached(linux(kernel).entry)]
      : [{ ...linux(DEFAULT_KERNEL), title: `Linux ${kernelAt(kernel).release}` }, kernel],
    [busybox(bits), installedBusybox(bits) ?? findCached(busybox(bits).entry)],
  ];
  const lacking = needs.filter(([, found]) => !found).map(([recipe]) => recipe);
  const fetchable = lacking.length > 0 && canFetch();
  const rows = needs.map(([recipe, found]) => {
    if (found) return ['ok', recipe.title, found];
    const obstacle = obstacleTo(recipe);
    if (obstacle) return ['missing', recipe.title, obstacle];
    const cure = fetchable
      ? `run "thunderlan setup", which unpacks it into ${cacheFolder()}`
      : recipe.otherwise;
    const damage = findCached(recipe.entry) ? 'the cached one does not work' : damageOf(recipe.entry);
    return damage ? ['damaged', recipe.title, `${damage}; ${cure}`] : ['missing', recipe.title, cure];
  });
  const others = entries().filter((name) => damageOf(name) && !lacking.some(({ entry }) => entry === name));
  for (const name of others) rows.push(['damaged', name, `${damageOf(name)}; run "thunderlan setup"`]);
  if (emulator && qemu === undefined && !(await findEmulator(undefined, { lockstep: true })))
    rows.push(['note', QEMU.title, `"test" needs ${LOCKSTEP_VERSION} or later, which it or "setup" fetches`]);
  rows.push(
    hasKvm()
      ? ['ok', 'KVM', 'used']
      : ['note', 'KVM', 'not usable, so guests are emulated; it needs VT-x or AMD-V, and access to /dev/kvm'],
  );
  const advice = lacking.length === 0 || fetchable ? [] : ['', `${NO_MIRROR}.`];
  await printLines([...columns(rows), ...advice]);
  return lacking.length + others.length === 0 ? 0 : 1;
}

export function doctor(choices: Choices): Promise<number> {
  const bits = check(choices.kernel ?? DEFAULT_KERNEL);
  damagedEntries();
  return report(choices, bits);
}

export async function setup(choices: Choices): Promise<number> {
  const { qemu, kernel = DEFAULT_KERNEL } = choices;
  const bits = check(kernel);
  const damaged = damagedEntries();
  await asUsage('--qemu', () => findEmulator(qemu));
  // Where nothing can be fetched, the report lists all that is missing rather than the first.
  if (canFetch()) {
    await ensureEmulator(qemu, progress, { lockstep: qemu === undefined });
    await ensureSlirp(progress);
    await ensureKernel(kernel, progress);
    await ensureBusybox(progress, bits);
    await unpack(guestPackages(GUEST_TOOLS, bits), progress);
    for (const name of KERNEL_NAMES)
      if (damaged.includes(linux(name).entry)) await ensureKernel(name, progress);
    for (const name of damaged.filter((entry) => damageOf(entry))) {
      progress(`Removing the damaged ${name}, which is fetched again when it is needed`);
      discard(name);
    }
  }
  return report(choices, bits);
}
