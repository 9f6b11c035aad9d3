// How long the suite takes on stock Linux, and whether its results stay the same, on a busy host too.
import { spawn } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { testDriver, withGuest, type Report } from '../../src/index.ts';
import { figure, spread } from './statistics.ts';

const { values: options } = parseArgs({
  options: {
    runs: { type: 'string', default: '10' },
    busy: { type: 'string', default: '3' },
    kernel: { type: 'string', default: '6.1' },
  },
});
const common = { kernel: options.kernel, artifacts: 'test-results/suite' };

/** The yardstick, since such machines differ severalfold. */
async function bootSeconds(): Promise<number> {
  const start = performance.now();
  await withGuest({ ...common, modules: [] }, (guest) => guest.run('true'));
  return (performance.now() - start) / 1000;
}

/** Each core gets a process that spins, until its input ends with ours. */
async function onBusyHost<Result>(work: () => Promise<Result>): Promise<Result> {
  const hogs = Array.from({ length: availableParallelism() }, () =>
    spawn('sh', ['-c', 'while :; do :; done & read _; kill $!'], { stdio: ['pipe', 'ignore', 'ignore'] }),
  );
  return work().finally(() => hogs.forEach((hog) => hog.stdin.end()));
}

function outcome({ scenarios, findings }: Report): string {
  return [
    ...scenarios
      .filter(({ result }) => result !== 'pass')
      .map((one) => `${one.result} ${one.id}: ${one.expected ?? one.reason}`),
    ...findings.map(({ id, functions }) => `found ${id} in ${functions.join(', ')}`),
  ].join('\n');
}

const rows: { busy: boolean; seconds: number; boots: number }[] = [];
const outcomes = new Set<string>();
// The first may have to fetch.
await bootSeconds();
for (let run = 1; run <= Number(options.runs); run++) {
  const busy = run <= Number(options.busy);
  const boot = await bootSeconds();
  const report = await (busy ? onBusyHost(() => testDriver(common)) : testDriver(common));
  const { seconds } = report;
  rows.push({ busy, seconds, boots: seconds / boot });
  console.log(`Run ${run}${busy ? ', on a busy host' : ''}: ${seconds} s; a boot takes ${figure(boot)} s`);
  for (const { id, firstTry } of report.scenarios) if (firstTry) console.log(`  ${id} at first: ${firstTry}`);
  for (const { id, scenarios } of report.oneOffs) console.log(`  ${id} once, in ${scenarios.join()}`);
  if (!outcomes.has(outcome(report))) console.log(outcome(report).replace(/^/gm, '  '));
  outcomes.add(outcome(report));
}

for (const busy of new Set(rows.map((row) => row.busy))) {
  const column = (name: 'seconds' | 'boots'): string =>
    spread(rows.filter((row) => row.busy === busy).map((row) => row[name]));
  console.log(`${busy ? 'Busy' : 'Idle'} host: ${column('seconds')} s, or ${column('boots')} boots`);
}
console.log(
  outcomes.size === 1 ? 'All runs gave the same results.' : `There were ${outcomes.size} different results.`,
);
process.exitCode = outcomes.size === 1 ? 0 : 1;
