import { UsageError } from '../host/errors.ts';
import { createLog, parseLogLevel } from '../server/adapter/log.ts';
import {
  Interrupted,
  infoOf,
  ktapLines,
  oneLine,
  reportLines,
  runSuite,
  selectScenarios,
  verdictOf,
} from '../suite/index.ts';
import { END_BISECTION } from './bisect.ts';
import { columns, progress } from './output.ts';
import { Debugger } from './test-gdb.ts';
import { suiteOptionsOf, type TestArguments } from './test-options.ts';
import { openInspector } from './with-card.ts';

/** A wrapper such as npx may pass one Ctrl-C on a second time. */
const REPEAT_MS = 1000;

const count = (scenarios: number): string => `${scenarios} scenario${scenarios === 1 ? '' : 's'}`;

/** Returns the only way to print there. Whatever a user's scenario prints goes to standard error. */
function takeStandardOutput(): (lines: string[]) => Promise<unknown> {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  return (lines) => new Promise((resolve) => write(lines.map((line) => `${line}\n`).join(''), resolve));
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

export async function test(args: TestArguments, qemuArgs: string[]): Promise<number> {
  const options = suiteOptionsOf(args, qemuArgs);
  const print = takeStandardOutput();
  if (args.list) {
    const chosen = (await selectScenarios(options)).map(infoOf);
    await print(
      args.json ? [JSON.stringify(chosen)] : columns(chosen.map(({ id, needs, does }) => [id, needs, does])),
    );
    return 0;
  }
  if (options.pcap === '-' || options.trace === '-')
    throw new UsageError('standard output is for the results; give --pcap and --trace a file');
  if (args.json && args.ktap) throw new UsageError('give --json or --ktap, not both');
  const log = args.logLevel === undefined ? undefined : createLog(parseLogLevel(args.logLevel));
  const at = args.at === undefined ? undefined : Number(args.at || NaN);
  if (at !== undefined && !(args.gdb && at >= 0))
    throw new UsageError(
      '--at goes with --gdb, and takes seconds as "trace show" prints them, such as 12.345678',
    );
  const gdb = args.gdb ? new Debugger() : undefined;
  const inspector = args.inspect === undefined ? undefined : await openInspector(args.inspect);
  const signal = abortAtSignal(() => gdb?.isRunning === true, args.bisect ? END_BISECTION : 1);
  try {
    const report = await runSuite(
      { ...options, signal, ...(inspector && { jobs: 1 }) },
      {
        byFlag: true,
        at,
        log,
        debug: gdb && ((target) => gdb.run(target)),
        onCard: inspector && ((adapter) => progress(`Inspector: ${inspector.show(adapter)}`)),
        onStart: (planned) =>
          progress(
            `Running ${count(planned)}${options.kernel === false ? ', once the guest answers ARP' : ''}…`,
          ),
        onProgress: (result, done, planned) =>
          progress(oneLine(`[${done}/${planned}] ${verdictOf(result)} ${result.id} (${result.seconds} s)`)),
      },
    );
    await print(args.json ? [JSON.stringify(report)] : args.ktap ? ktapLines(report) : reportLines(report));
    return report.passed ? 0 : 1;
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
    const { report, kept } = error;
    if (report?.scenarios.length) for (const line of reportLines(report)) progress(line);
    const left = kept.length > 0 ? `; what was under way left its artifacts in ${kept.join(' and ')}` : '';
    throw new Error(`interrupted after ${count(report?.scenarios.length ?? 0)}${left}`, { cause: error });
  } finally {
    await inspector?.close();
  }
}
