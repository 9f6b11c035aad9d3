/** From options to a report: finds the kernel, the driver and QEMU, and writes the results. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { checkKernel, ensureKernel } from '../../guest/linux/kernel.ts';
import { UsageError, asUsage } from '../../host/errors.ts';
import { makeScratch } from '../../host/scratch.ts';
import { checkOptions } from '../../server/adapter/settings.ts';
import { Artifacts } from '../../vm/artifacts.ts';
import { reportProgress } from '../../vm/guest.ts';
import { ensureEmulator, findEmulator, versionOf } from '../../vm/qemu/emulator.ts';
import { Driver } from '../instrument/driver.ts';
import { loadBaseline } from '../report/baseline.ts';
import { junitOf } from '../report/junit.ts';
import { lcovOf } from '../report/lcov.ts';
import type { Report, Setup } from '../report/types.ts';
import { BuiltInGuests } from '../systems/built-in.ts';
import type { Guests } from '../systems/guest.ts';
import { OwnSystems, type GivenSystem } from '../systems/own-system.ts';
import { checkSuiteOptions } from './check-options.ts';
import { isOwnSystem, type Hooks, type RunOptions, type SuiteOptions } from './options.ts';
import { checkFiles, writeOutput } from './outputs.ts';
import { loadSystem } from './load-system.ts';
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
  given: GivenSystem | undefined,
  scratch: string,
): Promise<{ guests: Guests; driver?: Driver; setup: () => Setup }> {
  const { source, module, seed, progress, lcov } = options;
  const { mode } = checkOptions(options);
  const own = given !== undefined;
  if (!own) asUsage('--kernel', () => checkKernel(options.kernel || undefined));
  const use = { lockstep: !own || (options.qemu === undefined && !options.hostClock) };
  await asUsage('--qemu', () => findEmulator(options.qemu, use));
  const emulator = await ensureEmulator(options.qemu, progress, use);
  const kernel = own
    ? undefined
    : await ensureKernel(options.kernel || undefined, progress, { headers: source !== undefined });
  const driver = kernel && (await Driver.prepare(options, kernel, scratch, progress));
  if (lcov !== undefined && !(await driver?.lines)?.lines.some(Boolean))
    throw new UsageError(
      '--lcov needs a module with debug information, and addr2line; give --source, or such a --module',
    );
  const qemu = await versionOf(emulator);
  const guests: Guests = driver
    ? new BuiltInGuests(options, driver, emulator, scratch)
    : await OwnSystems.prepare(options, given as GivenSystem, emulator, scratch);
  const setup = (): Setup => {
    const whyNotReproducible =
      guests.whyNotReproducible ?? (options.control && 'requests on the control socket come at any time');
    return {
      kernel: kernel?.release,
      driver: driver && (source ?? module ?? `the kernel's ${driver.name}`),
      board: guests.board,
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
  const own = isOwnSystem(given) ? await loadSystem(given) : undefined;
  const qemuArgs = own?.args ?? given.qemuArgs;
  const options: RunOptions = {
    ...given,
    ...hooks,
    qemuArgs,
    mode,
    seed,
    artifacts,
    progress: reportProgress,
  };
  checkFiles(options);
  // From here on the file is this run's, however that ends.
  writeOutput(options, 'junit', () => junitOf(undefined, UNFINISHED), false);
  const chosen = await selectScenarios(options);
  const baseline = asUsage('--baseline', () => loadBaseline(options.baseline));
  // A folder that will not do is refused before any boot.
  new Artifacts(artifacts).remove();

  const scratch = makeScratch({ bytes: own ? undefined : SCRATCH_BYTES });
  let results: Results | undefined;
  try {
    const { guests, driver, setup } = await prepareSystem(options, own, scratch.path);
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
    // After a bail, how far the other guests had got would show in it.
    const hasRaces = report.scenarios.some(({ id }) => id.startsWith('race:'));
    if (hasRaces && results.bailedAt === undefined) report.neverHeld = guests.neverHeld;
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
