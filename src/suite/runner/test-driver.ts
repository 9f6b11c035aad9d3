/** From options to a report: finds the kernel, the driver and QEMU, and writes the results. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { checkKernel, ensureKernel } from '../../guest/linux/kernel.ts';
import { UsageError, asUsage } from '../../host/errors.ts';
import { makeScratch } from '../../host/scratch.ts';
import { checkOptions } from '../../server/adapter/settings.ts';
import { reportProgress } from '../../vm/guest.ts';
import { ensureEmulator, findEmulator, versionOf } from '../../vm/qemu/emulator.ts';
import { Driver } from '../instrument/driver.ts';
import { loadBaseline } from '../report/baseline.ts';
import { junitOf } from '../report/junit.ts';
import { lcovOf } from '../report/lcov.ts';
import type { Report, Setup } from '../report/types.ts';
import { BuiltInGuests } from '../systems/built-in.ts';
import type { Guests } from '../systems/guest.ts';
import { OwnSystems } from '../systems/own-system.ts';
import { makeEvidenceFolder } from './artifacts.ts';
import { checkSuiteOptions } from './check-options.ts';
import { isOwnSystem, type Hooks, type RunOptions, type SuiteOptions } from './options.ts';
import { checkFiles, writeOutput } from './outputs.ts';
import { Results } from './results.ts';
import { Schedule } from './schedule.ts';
import { selectScenarios } from './select.ts';

/** A guest and its card take turns, and each waits for the other to be woken. */
const GUESTS_PER_CORE = 1.5;
/** One thread serves all of their cards. */
const MAX_GUESTS = 6;
/** For the saved guests, and the log of what each running one does. */
const SCRATCH_BYTES = 400 << 20;
const UNFINISHED = 'the run did not finish';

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

/** The guests that the options ask for, and what is known of them. */
async function prepareSystem(
  options: RunOptions,
  scratch: string,
): Promise<{ guests: Guests; driver?: Driver; setup: () => Setup }> {
  const { source, module, seed, progress, lcov } = options;
  const { card, mode } = checkOptions(options);
  const own = isOwnSystem(options);
  if (!own) asUsage('--kernel', () => checkKernel(options.kernel || undefined));
  await asUsage('--qemu', () => findEmulator(options.qemu, { lockstep: !own }));
  const emulator = await ensureEmulator(options.qemu, progress, { lockstep: !own });
  const kernel = own
    ? undefined
    : await ensureKernel(options.kernel || undefined, progress, { headers: source !== undefined });
  const driver = kernel && (await Driver.prepare(options, kernel, scratch, progress));
  if (lcov !== undefined && !(await driver?.lines)?.lines.some(Boolean))
    throw new UsageError(
      '--lcov needs a module with debug information, and addr2line; give --source, or such a --module',
    );
  const qemu = await versionOf(emulator);
  const guests: Guests & Pick<Setup, 'whyNotReproducible' | 'weakened'> = driver
    ? new BuiltInGuests(options, driver, emulator, scratch)
    : new OwnSystems(options, scratch);
  const setup = (): Setup => {
    const whyNotReproducible =
      guests.whyNotReproducible ??
      (guests.tries > 1
        ? "the guest runs by the host's clock"
        : (options.smp ?? 1) > 1
          ? 'the guest has several processors'
          : options.control && 'requests on the control socket come at any time');
    return {
      kernel: kernel?.release,
      driver: driver && (source ?? module ?? `the kernel's ${driver.name}`),
      board: card.board.name,
      mode,
      seed,
      qemu,
      thunderlan: (createRequire(import.meta.url)('thunderlan/package.json') as { version: string }).version,
      reproducible: whyNotReproducible === undefined,
      whyNotReproducible,
      weakened: guests.weakened?.length ? guests.weakened : undefined,
    };
  };
  return { guests, driver, setup };
}

export async function runSuite(given: SuiteOptions, hooks: Hooks = {}): Promise<Report> {
  const started = performance.now();
  checkSuiteOptions(given, hooks);
  const { mode = 'faithful', seed = 1, artifacts = 'test-results', signal } = given;
  const options: RunOptions = { ...given, ...hooks, mode, seed, artifacts, progress: reportProgress };
  checkFiles(options);
  // From here on the file is this run's, however that ends.
  writeOutput(options, 'junit', () => junitOf(undefined, UNFINISHED), false);
  const chosen = await selectScenarios(options);
  const baseline = asUsage('--baseline', () => loadBaseline(options.baseline));
  // A folder that will not do is refused before any boot.
  makeEvidenceFolder(artifacts).remove();

  const scratch = makeScratch({ bytes: isOwnSystem(options) ? undefined : SCRATCH_BYTES });
  let results: Results | undefined;
  try {
    const { guests, driver, setup } = await prepareSystem(options, scratch.path);
    for (const name of ['report', 'lcov'] as const) writeOutput(options, name, () => '', false);
    const usual = driver ? Math.min(MAX_GUESTS, Math.ceil(GUESTS_PER_CORE * availableParallelism())) : 1;
    const jobs = options.control === undefined ? (options.jobs ?? usual) : 1;
    const rerunFrom = { ...given, seed };
    results = new Results(
      { options: rerunFrom, driver, baseline, setup, started },
      (soFar, result, planned) => {
        options.onResult?.(result);
        options.onProgress?.(result, soFar.scenarios.length, planned);
        writeOutput(options, 'junit', () => junitOf(soFar, UNFINISHED), false);
      },
    );
    await new Schedule(guests, driver, results, { ...options, jobs }).run(chosen);
    signal?.throwIfAborted();
    const [report, counts] = [results.finish(), results.counts()];
    const lines = options.lcov === undefined ? undefined : await driver?.lines;
    if (lines) writeOutput(options, 'lcov', () => lcovOf(lines, counts), true);
    writeOutput(options, 'junit', () => junitOf(report), true);
    writeOutput(options, 'report', () => `${JSON.stringify(report)}\n`, true);
    return report;
  } catch (error) {
    const report = results?.finish();
    if (!signal?.aborted) throw error;
    writeOutput(options, 'junit', () => junitOf(report, 'the run was interrupted'), true);
    throw new Interrupted(report, results?.interruptedFolders() ?? [], signal.reason);
  } finally {
    scratch.remove();
  }
}
