import { shellWord } from '../../vm/qemu/arguments.ts';
import type { RunOptions } from './options.ts';

// prettier-ignore
const REPEATED = [
  'kernel', 'module', 'source', 'append', 'smp', 'qemu', 'board', 'mac', 'partner', 'rules', 'eeprom', 'rom', 'address',
] as const;

/** The command that runs one scenario as this run did. */
export function rerunCommand(options: RunOptions, ownSystem: boolean, id: string): string {
  const { mode, seed, bootSeconds, memory, disk, qemuArgs = [], scenarioFiles = [] } = options;
  const given: [string, unknown][] = [
    ...REPEATED.map((name): [string, unknown] => [name, options[name] || undefined]),
    ['mode', mode === 'faithful' ? undefined : mode],
    ['boot-timeout', bootSeconds],
    ['seed', ownSystem ? undefined : seed],
    ...scenarioFiles.map((path): [string, unknown] => ['scenario', path]),
    ['only', id],
  ];
  const words = given.flatMap(([name, value]) => {
    const text = typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
    return text === undefined ? [] : text.startsWith('-') ? [`--${name}=${text}`] : [`--${name}`, text];
  });
  const machine = [...(memory ? ['-m', memory] : []), ...(disk ? ['-hda', disk] : []), ...qemuArgs];
  return ['thunderlan', 'test', ...words, ...(ownSystem ? ['--', ...machine] : [])].map(shellWord).join(' ');
}
