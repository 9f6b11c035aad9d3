import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { dirname } from 'node:path';
import { UsageError, asUsage } from '../host/errors.ts';
import { createLog, parseLogLevel } from '../server/adapter/log.ts';
import { BootError } from '../vm/lockstep/boot.ts';
import { BuildError } from '../guest/linux/kbuild.ts';
import { findEmulator } from '../vm/qemu/emulator.ts';
import { readBaseline } from '../suite/report/baseline.ts';
import { WrongKernel } from '../suite/systems/built-in.ts';
import type { Hooks, SuiteOptions } from '../suite/runner/options.ts';
import { checkScenarios, importScenarios } from '../suite/runner/own-scenarios.ts';
import { junitOf } from '../suite/report/junit.ts';
import { ktapLines } from '../suite/report/ktap.ts';
import { oneLine, reportLines, verdictOf } from '../suite/report/text.ts';
import type { Report } from '../suite/report/types.ts';
import { Interrupted, runSuite } from '../suite/runner/run.ts';
import { infoOf, selectScenarios } from '../suite/scenarios/list.ts';
import type { CardArguments } from './options.ts';
import { columns, printLines, progress } from './output.ts';
import { Debugger } from './test-gdb.ts';
import { openInspector } from './with-card.ts';

// prettier-ignore
const PASSED_ON = [
  'board', 'mac', 'mode', 'partner', 'rules', 'eeprom', 'rom', 'pcap', 'trace', 'control',
  'qemu', 'module', 'source', 'append', 'artifacts', 'address', 'bail', 'deep', 'lcov',
] as const;
/** What `git bisect run` takes for a commit that cannot be tested. */
const CANNOT_TEST = 125;
/** Any status from 128 on ends a bisection, where a lower one would mark the commit as bad. */
const END_BISECTION = 128;
/** A wrapper such as npx may pass one Ctrl-C on a second time. */
const REPEAT_MS = 1000;
const UNFINISHED = 'the run did not finish';
const NOTHING_YET = { scenarios: [], findings: [], stoppedRecordings: [], seconds: 0 };

type TestArguments = CardArguments &
  Pick<
    SuiteOptions,
    'qemu' | 'module' | 'source' | 'append' | 'artifacts' | 'address' | 'bail' | 'deep' | 'lcov'
  > &
  Partial<
    Record<
      'kernel' | 'only' | 'baseline' | 'junit' | 'jobs' | 'bootTimeout' | 'seed' | 'smp' | 'scenario',
      string
    >
  > &
  Partial<Record<'list' | 'json' | 'ktap' | 'gdb' | 'bisect', boolean>>;

function wholeNumber(option: string, text: string | undefined, max: number, min = 1): number | undefined {
  if (text === undefined) return undefined;
  if (/^(0|[1-9]\d*)$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new UsageError(`${option} needs a whole number from ${min} to ${max}, not ${JSON.stringify(text)}`);
}

function withFile<Result>(option: string, path: string, verb: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const problem = code
      ? `cannot ${verb} ${JSON.stringify(path)} (${code}); check the path`
      : `${JSON.stringify(path)}: ${message}`;
    throw new UsageError(`${option}: ${problem}`, { cause });
  }
}

function checkArguments(args: TestArguments, ownGuest: boolean): void {
  if (args.netdev !== undefined && args.netdev !== 'none')
    throw new UsageError('--netdev: the suite is the far end of the cable; leave it out');
  if (args.pcap === '-' || args.trace === '-')
    throw new UsageError('standard output is for the results; give --pcap and --trace a file');
  if (args.json && args.ktap) throw new UsageError('give --json or --ktap, not both');
  if (ownGuest && args.kernel !== undefined)
    throw new UsageError('--kernel is for the built-in guest; leave it out, or what follows --');
  if (args.address !== undefined && !(ownGuest && isIPv4(args.address)))
    throw new UsageError('--address takes the IPv4 address of a guest that follows --, such as 192.168.0.2');
}

function optionsOf(args: TestArguments, qemuArgs: string[]): SuiteOptions & Hooks {
  const { logLevel, baseline } = args;
  return {
    ...(Object.fromEntries(PASSED_ON.map((key) => [key, args[key]])) as SuiteOptions),
    qemuArgs,
    log: logLevel === undefined ? undefined : createLog(parseLogLevel(logLevel)),
    kernel: qemuArgs.length > 0 ? false : args.kernel,
    baseline:
      baseline === undefined
        ? undefined
        : withFile('--baseline', baseline, 'read', () => readBaseline(baseline)),
    bootSeconds: wholeNumber('--boot-timeout', args.bootTimeout, 86_400),
    jobs: args.inspect === undefined ? wholeNumber('--jobs', args.jobs, 64) : 1,
    seed: wholeNumber('--seed', args.seed, 2 ** 32 - 1, 0),
    smp: wholeNumber('--smp', args.smp, 8),
  };
}

/** Only a file can be written again, so a pipe gets nothing until the run `hasEnded`. */
function writeJunit({ junit, list }: TestArguments, text: string, hasEnded: boolean): void {
  if (junit === undefined || list) return;
  withFile('--junit', junit, 'write', () => {
    mkdirSync(dirname(junit), { recursive: true });
    if (hasEnded || statSync(junit, { throwIfNoEntry: false })?.isFile() !== false)
      writeFileSync(junit, text);
  });
}

/** The first signal ends the run in good order. One that comes later ends it at once, as during a download. */
function abortAtSignal(isForGdb: () => boolean, status: number): AbortSignal {
  const stopped = new AbortController();
  let firstAt = Infinity;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(name, () => {
      if (name === 'SIGINT' && isForGdb()) return;
      if (performance.now() - firstAt > REPEAT_MS) process.exit(status);
      firstAt = Math.min(firstAt, performance.now());
      stopped.abort();
    });
  }
  return stopped.signal;
}

async function runTests(args: TestArguments, qemuArgs: string[]): Promise<number> {
  // From here on the file is this run's, however that ends.
  writeJunit(args, junitOf(NOTHING_YET, UNFINISHED), false);
  const only = args.only?.split(/[\s,]+/).filter(Boolean);
  const scenarioFiles = args.scenario === undefined ? [] : [args.scenario];
  const scenarios = (
    await asUsage('--scenario', () => Promise.all(scenarioFiles.map(importScenarios)))
  ).flat();
  const own = asUsage('--scenario', () => checkScenarios(scenarios));
  const chosen = asUsage('--only', () => selectScenarios(only, own)).map(infoOf);
  if (args.list) {
    await printLines(
      args.json ? [JSON.stringify(chosen)] : columns(chosen.map(({ id, needs, does }) => [id, needs, does])),
    );
    return 0;
  }
  const ownGuest = qemuArgs.length > 0;
  checkArguments(args, ownGuest);
  const options = { ...optionsOf(args, qemuArgs), only, scenarios, scenarioFiles };
  await asUsage('--qemu', () => findEmulator(args.qemu));

  const gdb = args.gdb ? new Debugger() : undefined;
  const inspector = args.inspect === undefined ? undefined : await openInspector(args.inspect);
  const signal = abortAtSignal(() => gdb?.isRunning === true, args.bisect ? END_BISECTION : 1);
  if (chosen.length > 0)
    progress(
      `Running ${chosen.length} scenario${chosen.length === 1 ? '' : 's'}${ownGuest ? ', once the guest answers ARP' : ''}…`,
    );
  let report: Report;
  try {
    report = await runSuite({
      ...options,
      signal,
      debug: gdb && ((target) => gdb.run(target)),
      onCard: inspector && ((adapter) => progress(`Inspector: ${inspector.show(adapter)}`)),
      onReport(soFar, result, planned) {
        progress(
          oneLine(
            `[${soFar.scenarios.length}/${planned}] ${verdictOf(result)} ${result.id} (${result.seconds} s)`,
          ),
        );
        writeJunit(args, junitOf(soFar, UNFINISHED), false);
      },
    });
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
    const finished = error.report?.scenarios.length ?? 0;
    writeJunit(args, junitOf(error.report ?? NOTHING_YET, 'the run was interrupted'), true);
    if (error.report && finished > 0) for (const line of reportLines(error.report)) progress(line);
    const kept =
      error.kept.length > 0 ? `; what was under way left its evidence in ${error.kept.join(' and ')}` : '';
    throw new Error(`interrupted after ${finished} scenario${finished === 1 ? '' : 's'}${kept}`, {
      cause: error,
    });
  } finally {
    await inspector?.close();
  }
  writeJunit(args, junitOf(report), true);
  await printLines(
    args.json ? [JSON.stringify(report)] : args.ktap ? ktapLines(report) : reportLines(report),
  );
  return report.passed ? 0 : 1;
}

export async function test(args: TestArguments, qemuArgs: string[]): Promise<number> {
  try {
    return await runTests(args, qemuArgs);
  } catch (error) {
    if (!args.bisect) throw error;
    const { cause, message } = error as Error;
    const isUntestable = (one: unknown): boolean =>
      [BuildError, BootError, WrongKernel].some((kind) => one instanceof kind);
    progress(oneLine(`thunderlan: ${message}`));
    // A kernel that did not build has left no image, or no module.
    return isUntestable(error) || isUntestable(cause) || /^--(kernel|module): /.test(message)
      ? CANNOT_TEST
      : END_BISECTION;
  }
}
