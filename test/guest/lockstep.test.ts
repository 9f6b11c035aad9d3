import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { testDriver } from '../../src/index.ts';
import { cli, start, thunderlan } from '../support/commands.ts';
import { loadHost, timeless } from '../support/repeats.ts';
import { scratchPath } from '../support/served.ts';

test('the same seed gives the same traces and report, alone or side by side on a loaded host', async () => {
  const [folder, artifacts] = [scratchPath(), scratchPath()];
  const only = ['poll-traffic', 'cable-flap', 'counters', 'queue-wakes', 'sleep-down', 'tcp-download'];
  const run = async (jobs: number, seed = 1, chosen = only) => {
    const report = await testDriver({
      kernel: '6.1',
      only: chosen,
      jobs,
      seed,
      artifacts,
      trace: join(folder, 'card.trace'),
    });
    const traces = chosen.map((id) =>
      readFileSync(join(folder, chosen.length > 1 ? `card-${id}.trace` : 'card.trace')),
    );
    return { report: timeless(report), traces };
  };
  const alone = await run(1);
  expect(readdirSync(folder)).toHaveLength(only.length);
  expect(alone.report.scenarios.map(({ result }) => result)).toEqual([
    'pass',
    'pass',
    'pass',
    'fail',
    'pass',
    'pass',
  ]);
  expect(alone.report.scenarios[3].functions[0]).toBe('tlan_handle_tx_eof');

  const stopLoad = loadHost(2);
  const loaded = await run(4);
  stopLoad();
  expect(loaded.report).toEqual(alone.report);
  expect(loaded.traces.map((trace, i) => trace.equals(alone.traces[i]))).toEqual(only.map(() => true));
  expect((await thunderlan('trace', 'replay', join(folder, 'card-counters.trace'))).status).toBe(0);

  const shown = await thunderlan('trace', 'show', join(folder, 'card-counters.trace'), '--only', 'command');
  expect(shown.stdout).toMatch(/Ack Rx EOF.* at tlan_handle_interrupt\+0x/);

  const reseeded = await run(1, 2, ['queue-wakes']);
  expect(reseeded.traces[0].equals(alone.traces[3])).toBe(false);
});

test("the search finds Linux's race for DIO_ADR, and its command shows it again and leads gdb from the hold to the intruder and the wrong access", async () => {
  const artifacts = ['--artifacts', scratchPath()];
  const only = 'race:statistics:tlan_read_and_clear_stats';
  const { stdout, stderr } = await thunderlan(
    'test',
    '--kernel',
    '6.1',
    '--only',
    only,
    '--json',
    ...artifacts,
  );
  const { scenarios, findings } = JSON.parse(stdout || JSON.stringify(stderr));
  expect(findings).toContainEqual(
    expect.objectContaining({
      id: 'dio-address-moved',
      functions: expect.arrayContaining(['tlan_read_and_clear_stats']),
    }),
  );
  const [race] = scenarios;
  expect(race).toMatchObject({
    id: only,
    result: 'fail',
    does: expect.stringMatching(/at tlan_read_and_clear_stats\+0x\w+ /),
  });
  expect(race.functions[0]).toBe('tlan_read_and_clear_stats');

  const again = start(cli(...race.rerun.split(' ').slice(1), '--json', '--gdb', ...artifacts), {
    stdio: 'pipe',
  });
  again.child.stdin.end('continue\nbacktrace\ncontinue\ncontinue\nquit\n');
  const ended = await again.ended;
  expect(JSON.parse(ended.stdout).scenarios).toMatchObject([{ came: race.came, trace: expect.any(String) }]);
  expect(ended.stderr).toMatch(
    /held here[^]*#0 .* tlan_read_and_clear_stats[^]*has come in[^]*#0 .* tlan_handle_interrupt[^]*goes wrong[^]*in tlan_read_and_clear_stats[^]*has failed: expected the interface's counters/,
  );
});

test("a user's scenarios run from a file, with the shell, and what they throw is their failure", async () => {
  const file = scratchPath('mine.mjs');
  writeFileSync(
    file,
    `import assert from 'node:assert';
    export default [
      { id: 'sends', does: 'Ping from the guest', async shell(bench, linux) {
        const frames = await bench.sentDuring(() => linux.attempt("ping -c 1 -W 1 -s 333 10.0.2.14 # it's text"));
        bench.check(frames.some(({ length }) => length === 375), 'a ping', 'none came');
      } },
      { id: 'throws', does: 'Assert', wire: async (bench) => assert.equal(bench.status().link.speed, 7) },
      { id: 'crashes', does: 'Panic', shell: (_, linux) => linux.run('echo c >/proc/sysrq-trigger') },
      { id: 'after', does: 'Nothing', wire: async () => {} },
    ];`,
  );
  const args = [
    '--kernel',
    '6.1',
    '--scenario',
    file,
    '--only',
    'sends,throws,crashes,after',
    '--artifacts',
    scratchPath(),
  ];
  const { scenarios } = JSON.parse((await thunderlan('test', ...args, '--json')).stdout);
  expect(scenarios).toMatchObject([
    { result: 'pass' },
    {
      result: 'fail',
      expected: 'the scenario to throw no error',
      came: '100 == 7',
      rerun: expect.stringContaining(file),
    },
    { result: 'fail', expected: 'the guest to keep running', came: expect.stringContaining('Kernel panic') },
    { result: 'pass' },
  ]);
  expect(existsSync(scenarios[2].trace)).toBe(true);
  expect(readFileSync(scenarios[2].console, 'utf8')).toContain('sysrq triggered crash');
});
