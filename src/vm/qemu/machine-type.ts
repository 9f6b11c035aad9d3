/** What depends on the type of machine: its default RAM, and whether the card can work in it. */
import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import { CommandLine } from './command-line.ts';
import type { Emulator } from './emulator.ts';
import { isOn, propertiesOf } from '../../host/properties.ts';

const TIMEOUT_MS = 20_000;
/** Their PCI bus is behind an IOMMU on which QEMU hangs or aborts when it maps memory for the card. */
const UNUSABLE_MACHINES = /^(clipper|sun4[uv]|pseries|powernv|C3700|A400)/;
/** The IOMMUs that can be added to a PC, each with the property that makes it tell QEMU of the guest's maps. */
const IOMMU_NEEDS = { 'intel-iommu': 'caching-mode', 'amd-iommu': 'dma-remap' };

export interface MachineType {
  name: string;
  defaultRam: number;
}

/** Asks QEMU, unless this is plainly a PC. If it will not say, its real start will give the reason. */
export async function askMachineType(
  emulator: Emulator,
  qemuArgs: string[],
): Promise<MachineType | undefined> {
  const types = new CommandLine(qemuArgs).values('machine').map(propertiesOf);
  const type = types.flatMap((properties) => properties.get('type') ?? properties.get('') ?? []).at(-1);
  const program = basename(emulator.path);
  if (/x86_64|i386|amd64|kvm/.test(program) || (type === undefined && !program.startsWith('qemu-system-')))
    return undefined;
  const get = (property: string): object => ({
    execute: 'qom-get',
    arguments: { path: '/machine', property },
  });
  const questions = [{ execute: 'qmp_capabilities' }, get('type'), get('memory'), { execute: 'quit' }];
  const args = ['--preconfig', '-display', 'none', '-qmp', 'stdio', ...(type ? ['-machine', type] : [])];
  const output = await new Promise<string>((resolve) => {
    const options = { env: emulator.env, timeout: TIMEOUT_MS };
    execFile(emulator.command, [...emulator.args, ...args], options, (_, stdout) => resolve(stdout))
      .stdin?.on('error', () => {})
      .write(questions.map((question) => JSON.stringify(question)).join('\n'));
  });
  const [, name, size] = /"return": "(.*)-machine"[^]*"size": (\d+)/.exec(output) ?? [];
  return name ? { name, defaultRam: Number(size) } : undefined;
}

export function refuseUnusableIommu(qemuArgs: string[], type: MachineType | undefined): void {
  if (type && UNUSABLE_MACHINES.test(type.name))
    throw new Error(
      `QEMU cannot use the card behind the IOMMU of the machine ${type.name}; choose one that has none, such as pc, q35 or malta`,
    );
  const line = new CommandLine(qemuArgs);
  for (const [driver, need] of Object.entries(IOMMU_NEEDS)) {
    const isGlobal = line.values('global').some((value) => value.includes(driver) && value.includes(need));
    for (const device of line
      .values('device')
      .filter((value) => value.includes(driver))
      .map(propertiesOf)) {
      if ((device.get('driver') ?? device.get('')) !== driver || device.get('dma-translation') === 'off')
        continue;
      if (!isOn(device.get(need)) && !isGlobal)
        throw new Error(`QEMU cannot use the card behind this IOMMU; write -device ${driver},${need}=on`);
    }
  }
}
