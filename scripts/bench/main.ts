import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { columns } from '../../src/cli/output.ts';
import { buildInitramfs } from '../../src/guest/linux/initramfs.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import { ensureSlirp } from '../../src/server/adapter/backends.ts';
import { ensureEmulator, hasKvm } from '../../src/vm/qemu/emulator.ts';
import { ROOT, ServerProcess } from '../server-process.ts';
import { drawChart } from './chart.ts';
import { Contender, ENTRIES } from './contender.ts';
import { enterNamespace } from './network.ts';
import { timeRegisterReads } from './register-read.ts';
import { figure, median, spread } from './statistics.ts';
import { flood, ping, startIperf, tcp } from './traffic.ts';

const { values: options } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '2' },
    kernel: { type: 'string', default: '6.1' },
    only: { type: 'string' },
    /** A built checkout of another release. */
    against: { type: 'string' },
  },
});
const [rounds, seconds] = [Number(options.rounds), Number(options.seconds)];

const wants = (part: string): boolean => options.only?.split(',').includes(part) ?? true;

const OTHER = 'other release';
const SEND = 'Sends, Mbit/s';
const RECEIVE = 'Receives, Mbit/s';
const SEND_FOUR = 'Sends in 4 streams';
const RECEIVE_FOUR = 'Receives in 4 streams';
const SMALL = '64-byte frames/s';
const PING = 'Ping, ms';
const BACK_TO_BACK = 'Back-to-back ping, ms';

const samples = new Map<string, Map<string, number[]>>();
const valuesOf = (name: string, measure: string): number[] => samples.get(name)?.get(measure) ?? [];
function note(name: string, measure: string, value: number): void {
  samples.set(
    name,
    (samples.get(name) ?? new Map<string, number[]>()).set(measure, [...valuesOf(name, measure), value]),
  );
}

/** The server's share of a core, and its round trips for each frame, while the work runs. */
async function withCosts(
  { name, server }: Contender,
  label: string,
  work: () => Promise<unknown>,
): Promise<void> {
  if (!server || name !== 'thunderlan') return void (await work());
  const read = async (): Promise<number[]> => {
    const { requests, counters } = await server.control('status');
    return [performance.now() / 1000, server.cpuSeconds, requests, counters.txFrames + counters.rxFrames];
  };
  const before = await read();
  await work();
  const [time, cpu, requests, frames] = (await read()).map((value, i) => value - before[i]);
  note('server', `CPU while ${label}, % of a core`, (100 * cpu) / time);
  if (!label.startsWith('idle')) note('server', `Round trips per frame while ${label}`, requests / frames);
}

async function measure(contender: Contender, port: number): Promise<void> {
  const { name } = contender;
  await withCosts(contender, 'sending', async () =>
    note(name, SEND, await tcp(contender, port, 'send', seconds)),
  );
  await withCosts(contender, 'receiving', async () =>
    note(name, RECEIVE, await tcp(contender, port, 'receive', seconds)),
  );
  if (contender.server && !name.startsWith('thunderlan') && name !== OTHER) return;
  note(name, SEND_FOUR, await tcp(contender, port, 'send', seconds, 4));
  note(name, RECEIVE_FOUR, await tcp(contender, port, 'receive', seconds, 4));
  if (!name.includes('/')) note(name, SMALL, await flood(contender, 64, 1));
  note(name, PING, await ping(contender, 'spaced'));
  note(name, BACK_TO_BACK, await ping(contender, 'back-to-back'));
}

async function measureFootprint(contender: Contender, server: ServerProcess, port: number): Promise<void> {
  note('server', 'Resident after the rounds, MB', server.residentMb);
  for (const direction of ['send', 'receive'] as const) await tcp(contender, port, direction, 10 * seconds);
  note('server', 'Resident after transfers ten times as long, MB', server.residentMb);
  await sleep(10_000);
  await withCosts(contender, 'idle', () => sleep(20_000));
  await contender.machine.run('ip link set eth0 down');
  await withCosts(contender, 'idle with the interface down', () => sleep(10_000));
}

async function measureServerAlone(): Promise<void> {
  for (let round = 0; round < rounds; round++) {
    const start = performance.now();
    const server = await ServerProcess.start([], false);
    note('server', 'Start to listening, ms', performance.now() - start);
    await server.stop();
    const bareStart = performance.now();
    execFileSync(process.execPath, ['-e', '']);
    note('server', 'Bare Node, ms', performance.now() - bareStart);
  }
  const { read, echo } = await timeRegisterReads(rounds);
  read.forEach((time, i) => {
    note('server', 'Register read, µs', time);
    note('server', 'Bare echo, µs', echo[i]);
    note('server', 'Register read / bare echo', time / echo[i]);
  });
}

function report(names: string[]): void {
  const measures = [SEND, RECEIVE, SEND_FOUR, RECEIVE_FOUR, SMALL, PING, BACK_TO_BACK];
  const print = (rows: string[][]): void => console.log(`\n${columns(rows).join('\n')}`);
  const fast = names.filter((name) => valuesOf(name, SEND).length > 0);
  const ratios = (name: string, base: string): string[] => [
    `${name} / ${base}`,
    ...measures.map((measure) =>
      valuesOf(name, measure).length > 0
        ? `${figure(median(valuesOf(name, measure)) / median(valuesOf(base, measure)))}x`
        : '',
    ),
  ];
  console.log(
    `\n${cpus().length} x ${cpus()[0].model}, ${hasKvm() ? 'KVM' : 'TCG'}, Linux ${options.kernel}; median (range) of ${rounds} rounds`,
  );
  print([
    ['', ...measures, 'Link, s'],
    ...fast.map((name) => [name, ...[...measures, 'link'].map((measure) => spread(valuesOf(name, measure)))]),
    ...['tulip', OTHER].filter((name) => fast.includes(name)).map((name) => ratios('thunderlan', name)),
    ...fast
      .filter((name) => name.startsWith('tulip/'))
      .map((name) => ratios(name.replace('tulip', 'thunderlan'), name)),
    ...['pcap', 'trace', 'inspect']
      .filter((name) => fast.includes(name))
      .map((name) => ratios(name, 'thunderlan')),
  ]);
  const others = [...samples].filter(([name]) => !fast.includes(name));
  print(
    others.flatMap(([name, all]) =>
      [...all]
        .filter(([measure]) => measure !== 'link')
        .map(([measure, values]) => [name, measure, spread(values)]),
    ),
  );

  if (options.only !== undefined) return;
  const cards = names.filter((name) => name !== OTHER && valuesOf(name, SMALL).length > 0);
  const panels = [SEND, RECEIVE, SMALL, PING, BACK_TO_BACK].map((title) => ({
    title,
    bars: cards.map((name) => ({ name, values: valuesOf(name, title) })),
  }));
  writeFileSync(join(ROOT, 'docs/contributing/benchmark.svg'), drawChart(panels));
}

await enterNamespace(async () => {
  const progress = console.error;
  const kernel = await ensureKernel(options.kernel, progress);
  await buildInitramfs(kernel, { packages: ['iperf3'] }, progress);
  await Promise.all([ensureEmulator(undefined, progress), ensureSlirp(progress)]);
});
const iperf = await startIperf();
const contenders: Contender[] = [];
const entries = ENTRIES.filter(
  ({ name, network }) => name === 'thunderlan' || [name, network].some((word) => wants(word ?? name)),
);
if (options.against !== undefined)
  entries.splice(1, 0, { name: OTHER, options: [], cli: resolve(options.against, 'dist/src/cli/main.js') });
for (const entry of entries) {
  console.error(`booting ${entry.name}`);
  const contender = await Contender.boot(entry, options.kernel);
  contenders.push(contender);
  note(entry.name, 'link', contender.secondsToLink);
  // Warms up both the emulator's translations and the server's compiler.
  await contender.during(() => measure(contender, iperf.port));
}
for (const [name, all] of samples)
  samples.set(name, new Map([...all].filter(([measure]) => measure === 'link')));
for (let round = 1; round <= rounds; round++) {
  console.error(`round ${round} of ${rounds}`);
  for (const contender of contenders) await contender.during(() => measure(contender, iperf.port));
}
const [ours] = contenders;
if (wants('server'))
  await ours.during(async () => ours.server && measureFootprint(ours, ours.server, iperf.port));
for (const contender of contenders) await contender.stop();
iperf.stop();
if (wants('server')) await measureServerAlone();
report(contenders.map(({ name }) => name));
