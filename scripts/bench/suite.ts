// How long the suite takes on stock Linux or another system, and whether its report stays the same on an overloaded host.
import { spawn } from 'node:child_process';
import { appendFileSync, cpSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { pathToFileURL } from 'node:url';
import { makeScratch } from '../../src/host/scratch.ts';
import * as own from '../../src/index.ts';
import { stockFolder } from '../cure/source.ts';
import { figure } from './statistics.ts';

const HOGS_PER_CORE = 2;

const { values: options } = parseArgs({
  options: {
    /** Of edit, idle, busy, deep and against. */
    only: { type: 'string', default: 'edit,idle,busy,against' },
    /** A built checkout of another release. */
    against: { type: 'string' },
    board: { type: 'string' },
    /** A file that describes a system, to be timed in place of Linux. */
    system: { type: 'string' },
  },
});
const wants = (part: string): boolean => options.only.split(',').includes(part);
const load = async <Module>(...path: string[]): Promise<Module> =>
  (await import(pathToFileURL(resolve(...path)).href)) as Module;
const linux = { kernel: '6.1', board: options.board, artifacts: 'test-results/suite' };
const system =
  options.system === undefined ? undefined : (await load<{ default: own.System }>(options.system)).default;
// With no steps, only the wire scenarios run, which every release has.
const common: own.SuiteOptions = system
  ? {
      ...linux,
      kernel: false,
      board: options.board ?? system.boards?.[0],
      qemuArgs: system.qemuArgs,
      prepare: system.online,
    }
  : linux;

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Processes spin until their input ends with ours. */
async function onBusyHost<Result>(work: () => Promise<Result>): Promise<Result> {
  const hogs = Array.from({ length: HOGS_PER_CORE * availableParallelism() }, () =>
    spawn('sh', ['-c', 'while :; do :; done & read _; kill $!'], { stdio: ['pipe', 'ignore', 'ignore'] }),
  );
  return work().finally(() => hogs.forEach((hog) => hog.stdin.end()));
}

const timeless = (report: own.Report): unknown =>
  JSON.parse(JSON.stringify(report, (key, value: unknown) => (key === 'seconds' ? 0 : value)));

// The first of each may have to fetch, and to fill the cache.
const boot = (): Promise<unknown> => own.withGuest({ ...linux, modules: [] }, (guest) => guest.run('true'));
await boot();
await own.testDriver({ ...linux, only: ['broadcast'] });
/** The yardstick, since such machines differ severalfold. */
const bootSeconds = await timed(boot);
const tell = (what: string, seconds: number): void =>
  console.log(`${what}: ${figure(seconds)} s, or ${figure(seconds / bootSeconds)} boots`);
tell('A plain boot of the kernel', bootSeconds);

if (wants('edit') && !system) {
  const source = makeScratch().path;
  cpSync(await stockFolder(), source, { recursive: true });
  const ping = (): Promise<unknown> => own.testDriver({ ...common, source, only: ['ping'] });
  await ping();
  appendFileSync(join(source, 'tlan.c'), 'MODULE_INFO(edited, "yes");\n');
  tell('--only ping after an edit, with the build', await timed(ping));
}
if (wants('against') && options.against !== undefined) {
  const other = await load<typeof own>(options.against, 'dist/src/index.js');
  const { scenarios, seconds: theirs } = await other.testDriver(common);
  const only = scenarios.filter(({ result }) => result !== 'skip').map(({ id }) => id);
  const ours = await timed(() => own.testDriver({ ...common, only }));
  tell(`The other release's ${only.length} scenarios, there`, theirs);
  tell(`The same here, ${figure(ours / theirs)} times as long`, ours);
}
const idle = wants('idle') ? await own.testDriver(common) : undefined;
if (idle) tell(`All ${idle.scenarios.length} scenarios on an idle host`, idle.seconds);
const busy = wants('busy') ? await onBusyHost(() => own.testDriver(common)) : undefined;
if (busy) tell('The same on an overloaded host', busy.seconds);
if (wants('deep')) tell('With --deep', (await own.testDriver({ ...common, deep: true })).seconds);
if (idle && busy) {
  const same = isDeepStrictEqual(timeless(idle), timeless(busy));
  console.log(same ? 'The two reports are the same, times aside.' : 'The two reports DIFFER.');
  process.exitCode = same ? 0 : 1;
}
