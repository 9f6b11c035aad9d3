import { UsageError } from '../../host/errors.ts';
import { checkOptionKinds } from '../../vm/option-check.ts';
import { OPTIONS, isOwnSystem, type Hooks, type SuiteOptions } from './options.ts';

const CURES = {
  netdev: 'the suite is the far end of the cable, so leave it out',
  modules: 'name the one to test in module',
};

/** Every option is used, or refused by its name. */
export function checkSuiteOptions(options: SuiteOptions, { byFlag, at }: Hooks): void {
  const nameOf = ({ name, flag }: (typeof OPTIONS)[number]): string => (byFlag && flag ? `--${flag}` : name);
  const named = byFlag ? Object.fromEntries(OPTIONS.map((row) => [nameOf(row), options[row.name]])) : options;
  const kinds = Object.fromEntries(OPTIONS.map((row) => [nameOf(row), row.kind]));
  checkOptionKinds(byFlag ? 'test' : 'testDriver', named, kinds, CURES);
  const guest = isOwnSystem(options) ? 'own' : 'built-in';
  const misplaced = (what: string): UsageError =>
    new UsageError(
      guest === 'own'
        ? `${what} is for the built-in guest; leave it out, or ${byFlag ? 'what follows --' : 'the system of your own'}`
        : `${what} is for a system of your own; leave it out, or give one ${byFlag ? 'after --' : 'with kernel: false'}`,
    );
  const unused = OPTIONS.find(
    (row) => (row.guest ?? guest) !== guest && (options[row.name] ?? false) !== false,
  );
  if (unused) throw misplaced(nameOf(unused));
  if (at !== undefined && options.only?.length !== 1)
    throw new UsageError('--at is a time in one scenario; name that with --only');
  if (guest === 'built-in' && (options.system ?? options.resume) !== undefined)
    throw new UsageError('--kernel is for the built-in guest; leave it out, or --system and --resume');
  if (
    options.resume !== undefined &&
    (options.memory ?? options.disk ?? options.qemuArgs?.at(0)) !== undefined
  )
    throw new UsageError("--resume takes QEMU's arguments from the file; leave them out");
  if (options.module !== undefined && options.source !== undefined)
    throw new UsageError('give --module or --source, not both');
}
