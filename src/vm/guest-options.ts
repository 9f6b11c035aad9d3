import { UsageError } from '../host/errors.ts';
import type { CardOptions } from '../server/adapter/settings.ts';
import { BUILT_IN_OPTIONS, type MachineOptions } from './machine-spec.ts';
import { FLAG, TEXT, TEXTS, checkOptionKinds, isRecord, refuseUnused, type Kind } from './option-check.ts';
import { memorySize } from './qemu/arguments.ts';
import { CommandLine } from './qemu/command-line.ts';

export interface GuestOptions extends CardOptions, MachineOptions {
  /** Goes on from a file that `guest.save` or `ctl save` wrote. Neither it nor its disks are written to. */
  resume?: string;
  /** Where a failure leaves its console, log, trace and capture, in a folder of its own. The default is `test-results`. */
  artifacts?: string;
  /** Ends the guest and fails the test when aborted. Pass the test runner's, so that a time-out cleans up too. */
  signal?: AbortSignal;
}

const isContent = (value: unknown): boolean => typeof value === 'string' || ArrayBuffer.isView(value);

// prettier-ignore
export const GUEST_OPTIONS: Record<keyof GuestOptions, Kind> = {
  board: TEXT, mac: TEXT, netdev: TEXT, mode: TEXT, hash: TEXT, partner: TEXT, rules: TEXT, bus: TEXT, addr: TEXT,
  eeprom: TEXT, rom: TEXT, pcap: TEXT, trace: TEXT, control: TEXT,
  kernel: ['a string or false', (value) => value === false || typeof value === 'string'],
  source: TEXT, modules: TEXTS, packages: TEXTS, quickBoot: FLAG, append: TEXT,
  files: ['an object of strings or bytes', (value) => isRecord(value) && Object.values(value).every(isContent)],
  disk: TEXT, memory: TEXT, qemu: TEXT, qemuArgs: TEXTS, snapshot: FLAG, resume: TEXT, artifacts: TEXT,
  signal: ['an AbortSignal', (value) => 'aborted' in Object(value)],
};

const CURES = {
  module: 'name it in modules, which is an array',
};

/** Every option is used, or is refused by name. Those of a resume are compared with the saved machine later. */
export function checkGuestOptions(options: GuestOptions): void {
  checkOptionKinds('withGuest', options, GUEST_OPTIONS, CURES);
  const { resume, disk, kernel = disk === undefined, memory, qemuArgs = [] } = options;
  const line = new CommandLine(qemuArgs);
  const size = memorySize(line);
  if (size && memory !== undefined && size !== memorySize(new CommandLine(['-m', memory])))
    refuseUnused(options, ['memory'], 'where qemuArgs give another size');
  if (resume !== undefined) {
    if (options.snapshot === false) throw new UsageError('resume never writes to a disk; leave snapshot out');
  } else if (kernel === false) {
    refuseUnused(
      options,
      BUILT_IN_OPTIONS,
      options.kernel === false ? 'with kernel: false' : 'with disk and no kernel',
    );
  } else {
    const own = ['kernel', 'initrd', 'append'].find((name) => line.has(name));
    if (own)
      throw new UsageError(
        `-${own} in qemuArgs has no effect on the built-in guest; add kernel: false, or leave it out`,
      );
  }
}
