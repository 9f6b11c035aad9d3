import { existsSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { isOn, propertiesOf } from '../../host/properties.ts';
import { CommandLine, valueIn } from '../qemu/command-line.ts';
import type { Emulator } from '../qemu/emulator.ts';

const isOff = (value: string | undefined): boolean => value !== undefined && value !== 'auto' && !isOn(value);

/** Why a machine cannot be run in lockstep, if it cannot. */
export function obstacleTo(emulator: Emulator, args: string[]): string | undefined {
  const line = new CommandLine(args);
  const main = (option: string, key: string): string | undefined =>
    line
      .values(option)
      .map(propertiesOf)
      .flatMap((properties) => properties.get(key) ?? properties.get('') ?? [])
      .at(-1);
  const machine = (key: string): string | undefined => line.setting('machine', key);
  const program = basename(emulator.path);
  const accelerator = line.has('enable-kvm') ? 'kvm' : (main('accel', 'accel') ?? machine('accel'));
  const bios = line.values('bios').at(-1) ?? machine('firmware');
  const hasFlash =
    line.has('pflash') ||
    line.values('drive').some((value) => valueIn(value, 'if') === 'pflash') ||
    machine('pflash0');
  const isSeaBios = bios === undefined || !existsSync(bios) || readFileSync(bios).includes('SeaBIOS');
  const processors = line.values('smp').some((value) => /(^|[=,])([2-9]|[1-9]\d+)(,|$)/.test(value));

  const obstacles: [unknown, string][] = [
    [/^qemu-system-(?!x86_64)/.test(program), `${program} is not qemu-system-x86_64`],
    [!/^(pc|q35)/.test(main('machine', 'type') ?? 'pc'), 'its machine is neither pc nor q35'],
    [accelerator !== undefined && accelerator !== 'tcg', `it asks for the accelerator ${accelerator}`],
    [hasFlash || !isSeaBios, 'its firmware is not SeaBIOS'],
    [isOff(machine('smm')) || isOff(machine('hpet')), 'it has SMM or the HPET turned off'],
    [processors, 'it has several processors'],
    [line.has('icount', 'gdb', 's'), 'it has an -icount or a gdb stub of its own'],
  ];
  return obstacles.find(([applies]) => applies)?.[1];
}

/** An SMI needs a local APIC, which QEMU's 486 and Pentium lack. */
export function apicArguments(args: string[]): string[] {
  const cpu = new CommandLine(args).values('cpu').at(-1);
  return cpu === undefined ? [] : ['-cpu', `${cpu},apic=on`];
}
