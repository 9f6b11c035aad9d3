import { inspect } from 'node:util';
import { UsageError } from '../../host/errors.ts';
import { isSearchId } from '../search/ids.ts';
import { OPTIONS, isOwnSystem, type Hooks, type SuiteOptions } from './options.ts';

/** Every option is used, or refused by its name. */
export function checkSuiteOptions(options: SuiteOptions, { byFlag, debug }: Hooks): void {
  const unknown = Object.entries(options).find(([key, value]) => value !== undefined && !OPTIONS.some(({ name }) => name === key));
  if (unknown) throw new UsageError(`testDriver has no option ${unknown[0]}`);
  const guest = isOwnSystem(options) ? 'own' : 'built-in';
  const misplaced = (what: string): UsageError =>
    new UsageError(
      guest === 'own'
        ? `${what} is for the built-in guest; leave it out, or ${byFlag ? 'what follows --' : 'the system of your own'}`
        : `${what} is for a system of your own; leave it out, or give one ${byFlag ? 'after --' : 'with kernel: false'}`,
    );
  for (const row of OPTIONS) {
    const value: unknown = options[row.name];
    const name = byFlag && row.flag ? `--${row.flag}` : row.name;
    if (value === undefined) continue;
    if (!row.accepts(value)) throw new UsageError(`${name} needs ${row.needs}, not ${inspect(value).slice(0, 200)}`);
    if (value !== false && (row.guest ?? guest) !== guest) throw misplaced(name);
  }
  if (guest === 'own' && options.only?.some(isSearchId)) throw misplaced('the search');
  if (guest === 'own' && debug) throw misplaced('--gdb');
  if (options.module !== undefined && options.source !== undefined)
    throw new UsageError('give --module or --source, not both');
}
