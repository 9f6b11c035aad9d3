import { shellWord } from '../../vm/qemu/arguments.ts';
import { OPTIONS, isOwnSystem, type SuiteOptions } from './options.ts';

/**
 * The command that runs one scenario as this run did, or else the call, if it needs what only a program can give.
 * A baseline is repeated only where it is what makes the failure, since otherwise it could hide that.
 */
export function rerunCommand(given: SuiteOptions, id: string, withBaseline = false): string {
  const { memory, disk, qemuArgs = [] } = given;
  const own = isOwnSystem(given);
  const options: SuiteOptions = {
    ...given,
    ...(own && { kernel: undefined, memory: undefined, disk: undefined, qemuArgs: undefined }),
    baseline: withBaseline ? given.baseline : undefined,
    scenarios: given.scenarios?.filter((scenario) => scenario.id === id),
  };
  const words: string[] = [];
  for (const { name, flag, rerun } of OPTIONS) {
    const values: unknown[] = rerun === false ? [] : [options[name] ?? []].flat();
    for (const value of values) {
      if (!flag || typeof value === 'object')
        return `testDriver({ ...options, only: ['${id}']${given.shard ? ', shard: undefined' : ''} })`;
      const text = typeof value === 'string' ? value : JSON.stringify(value);
      if (typeof value === 'boolean') words.push(...(value ? [`--${flag}`] : []));
      else words.push(...(text.startsWith('-') ? [`--${flag}=${text}`] : [`--${flag}`, text]));
    }
  }
  const drive = disk === undefined ? [] : ['-hda', disk];
  const args = [...(memory ? ['-m', memory] : []), ...qemuArgs, ...drive];
  const machine = own && args.length > 0 ? ['--', ...args] : [];
  return ['thunderlan', 'test', ...words, '--only', id, ...machine].map(shellWord).join(' ');
}
