import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { dirname } from 'node:path';
import { UsageError, asUsage } from '../../host/errors.ts';
import { checkOptions } from '../../server/adapter/settings.ts';
import { makeScratch } from '../../host/scratch.ts';
import { reportProgress } from '../../vm/guest.ts';
import { checkKernel, ensureKernel } from '../../guest/linux/kernel.ts';
import { askEmulator, ensureEmulator } from '../../vm/qemu/emulator.ts';
import { makeEvidenceFolder } from './artifacts.ts';
import { BuiltInGuests } from '../systems/built-in.ts';
import { Driver } from '../instrument/driver.ts';
import { OwnSystems } from '../systems/own-system.ts';
import type { Hooks, RunOptions, SuiteOptions } from './options.ts';
import { checkScenarios } from './own-scenarios.ts';
import { lcovOf } from '../report/lcov.ts';
import type { Report, Setup } from '../report/types.ts';
import { selectScenarios } from '../scenarios/list.ts';
import { isSearchId } from '../search/ids.ts';
import { SuiteRun } from './suite-run.ts';

/** A guest and its card take turns, and each waits for the other to be woken. */
const GUESTS_PER_CORE = 1.5;
/** One thread serves all of their cards. */
const MAX_GUESTS = 6;
/** For the saved guests, and the log of what each running one does. */
const SCRATCH_BYTES = 400 << 20;

/** The run was aborted. What it had finished is in `report`, and `kept` has what the rest left. */
export class Interrupted extends Error {
  constructor(
    readonly report: Report | undefined,
    readonly kept: string[],
    cause: unknown,
  ) {
    super('the test was aborted', { cause });
  }
}

/**
 * Runs the driver test suite. The guest is the built-in Linux, unless `disk` is given or `kernel` is false.
 * A failure is part of the report; only what keeps the suite from running is thrown.
 */
export function testDriver(options: SuiteOptions = {}): Promise<Report> {
  return runSuite(options);
}

function checkSuiteOptions(options: RunOptions, ownSystem: boolean): void {
  const { module, source, kernel, only, deep, smp, append, lcov, debug, seed, jobs } = options;
  for (const [name, value] of Object.entries({ seed, smp, jobs }))
    if (value !== undefined && !(Number.isInteger(value) && value >= (name === 'seed' ? 0 : 1)))
      throw new UsageError(`--${name} needs a whole number, not ${value}`);
  const builtInOnly = { module, source, deep: deep || only?.some(isSearchId), smp, append, lcov, gdb: debug };
  const misplaced = ownSystem && Object.entries(builtInOnly).find(([, value]) => value)?.[0];
  if (misplaced === 'module' || misplaced === 'source')
    throw new UsageError(
      '--module and --source are for the built-in guest; leave them out, or what follows --',
    );
  if (misplaced)
    throw new UsageError(`--${misplaced} is for the built-in guest; leave it out, or what follows --`);
  if (module !== undefined && source !== undefined)
    throw new UsageError('give --module or --source, not both');
  if (!ownSystem) asUsage('--kernel', () => checkKernel(kernel || undefined));
  // A folder that will not do is refused before any boot.
  makeEvidenceFolder(options.artifacts).remove();
}

function writeLcov(path: string, text: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  } catch (cause) {
    throw new UsageError(
      `--lcov: cannot write ${JSON.stringify(path)} (${(cause as NodeJS.ErrnoException).code}); check the path`,
      { cause },
    );
  }
}

export async function runSuite(given: SuiteOptions & Hooks): Promise<Report> {
  const started = performance.now();
  const { mode = 'faithful', seed = 1, artifacts = 'test-results' } = given;
  const options = { ...given, mode, seed, artifacts, progress: reportProgress };
  const { kernel: choice, signal, progress, lcov } = options;
  const own = asUsage('--scenario', () => checkScenarios(options.scenarios ?? []));
  const chosen = asUsage('--only', () => selectScenarios(options.only, own));
  const settings = checkOptions(options);
  const ownSystem = choice === false || (choice === undefined && options.disk !== undefined);
  checkSuiteOptions(options, ownSystem);

  const scratch = makeScratch({ bytes: ownSystem ? undefined : SCRATCH_BYTES });
  let run: SuiteRun | undefined;
  try {
    const emulator = await ensureEmulator(options.qemu, progress);
    const version = askEmulator(emulator, '--version').catch(() => '');
    const kernel = ownSystem
      ? undefined
      : await ensureKernel(choice, progress, { headers: options.source !== undefined });
    const driver = kernel && (await Driver.prepare(options, kernel, scratch.path, progress));
    if (lcov !== undefined && !(await driver?.lines)?.lines.some(Boolean))
      throw new UsageError(
        '--lcov needs a module with debug information, and addr2line; give --source, or such a --module',
      );
    if (lcov !== undefined) writeLcov(lcov, '');
    const setup: Setup = {
      kernel: kernel?.release,
      driver: driver && (options.source ?? options.module ?? `the kernel's ${driver.name}`),
      board: settings.card.board.name,
      mode: settings.mode,
      seed,
      qemu: /version (\S+)/.exec(await version)?.[1] ?? 'unknown',
      thunderlan: (createRequire(import.meta.url)('thunderlan/package.json') as { version: string }).version,
      reproducible: !ownSystem && (options.smp ?? 1) === 1 && options.control === undefined,
    };
    if (driver && setup.qemu.startsWith('10.1.'))
      progress(
        'QEMU 10.1 translates the guest anew after each stop, so the suite will be very slow; use 10.2 or later',
      );
    const usual = driver ? Math.min(MAX_GUESTS, Math.ceil(GUESTS_PER_CORE * availableParallelism())) : 1;
    const jobs = options.control === undefined ? (options.jobs ?? usual) : 1;
    const guests = driver
      ? new BuiltInGuests(options, driver, emulator, scratch.path)
      : new OwnSystems(options, scratch.path);
    run = new SuiteRun(guests, driver, chosen, { ...options, jobs }, setup, started);
    await run.run();
    signal?.throwIfAborted();
    if (driver && lcov !== undefined) writeLcov(lcov, lcovOf(await driver.lines, run.counts()));
    return run.finish();
  } catch (error) {
    const report = run?.finish();
    throw signal?.aborted ? new Interrupted(report, run?.interruptedFolders() ?? [], signal.reason) : error;
  } finally {
    scratch.remove();
  }
}
