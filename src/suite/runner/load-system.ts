import { UsageError, asUsage } from '../../host/errors.ts';
import { argumentsOf } from '../../vm/machine-spec.ts';
import { refuseOwnLoads } from '../../vm/qemu/blockers.ts';
import { CommandLine } from '../../vm/qemu/command-line.ts';
import { withStandIns } from '../../vm/saved/copies.ts';
import { openSaved } from '../../vm/saved/file.ts';
import { Symbols } from '../instrument/symbols.ts';
import { checkSystem } from '../systems/description.ts';
import type { GivenSystem } from '../systems/own-system.ts';
import type { SuiteOptions } from './options.ts';
import { importDefault } from './own-scenarios.ts';

/** Reads the files that describe a user's own system, and puts its machine together. */
export async function loadSystem(options: SuiteOptions): Promise<GivenSystem> {
  const { system: given = {}, resume, memory, disk, qemuArgs = [] } = options;
  const system = await asUsage('--system', async () =>
    checkSystem(
      typeof given === 'string'
        ? await importDefault(given, 'an object that describes it', options.signal)
        : given,
    ),
  );
  const symbols =
    options.symbols === undefined
      ? undefined
      : asUsage('--symbols', () => Symbols.read(options.symbols ?? ''));
  if (resume !== undefined) {
    const { saved } = await withStandIns(await asUsage('--resume', () => openSaved(resume)));
    if (!saved.lab?.builtIn && saved.cards.length === 1) return { system, symbols, saved, args: saved.args };
    throw new UsageError(
      '--resume takes a system of your own with one card; for the built-in Linux, give --kernel',
    );
  }
  const all = [...(system.qemuArgs ?? []), ...qemuArgs];
  if (options.system !== undefined && all.length === 0 && disk === undefined)
    throw new UsageError("--system: it has no qemuArgs; add them, or give QEMU's arguments after --");
  asUsage(undefined, () => refuseOwnLoads(all));
  const hasOwnSize = memory === undefined && new CommandLine(all).has('m');
  return { system, symbols, args: argumentsOf({ memory, disk, qemuArgs: all }).slice(hasOwnSize ? 2 : 0) };
}
