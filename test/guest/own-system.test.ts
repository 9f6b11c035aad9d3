import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { testDriver, withGuest } from '../../src/index.ts';
import { cli, start, thunderlan } from '../support/commands.ts';
import { loadHost, timeless } from '../support/repeats.ts';
import { scratchPath } from '../support/served.ts';
import { tinySystem } from '../support/tiny-system.ts';

const suite = (options) => testDriver({ kernel: false, artifacts: scratchPath(), ...options });
const resultsOf = ({ scenarios }) => Object.fromEntries(scenarios.map(({ id, result }) => [id, result]));
/** It leaves the interface down, which spares the pings that would follow. */
const few = (work) => ({
  id: 'few',
  does: 'Ping a few times',
  async wire(bench, guest) {
    await bench.echo([100, 1514, 60]);
    await work?.(bench, guest);
    await guest.down();
  },
});
const step = (key: string, answer: RegExp) => async (guest) => {
  await guest.sendText(key);
  await guest.waitForScreen(answer);
};
const STEPS = { down: step('d', /down$/), up: step('u', /up$/), limits: { burst: 1000, queue: 1000 } };

test.each([
  ['a floppy on a 486', false, ({ floppy }) => ['-cpu', '486', ...floppy]],
  ['an IDE disk that it writes to', true, ({ image }) => ['-m', '8', '-drive', `file=${image},format=raw`]],
  ["q35's SATA disk", true, ({ image }) => ['-M', 'q35', '-m', '8', '-drive', `file=${image},format=raw`]],
])(
  'a real-mode system on %s gives the same trace and report on a loaded host',
  async (_, disk, argumentsOf) => {
    const tiny = tinySystem({ disk });
    const [trace, image] = [scratchPath('card.trace'), readFileSync(tiny.image)];
    const system = { ...STEPS, qemuArgs: argumentsOf(tiny) };
    const scenarios = [few((bench) => bench.wait(0.6))];
    const run = async () => [
      timeless(await suite({ system, scenarios, only: ['few'], trace })),
      readFileSync(trace),
    ];
    const alone = await run();
    expect(alone[0]).toMatchObject({
      passed: true,
      setup: { reproducible: true },
      scenarios: [{ result: 'pass' }],
    });
    const stop = loadHost(2);
    expect(await run()).toEqual(alone);
    stop();

    const { stdout } = await thunderlan('trace', 'show', trace, '--only', 'register,command');
    const accesses = stdout.split('\n').filter((line) => / (read|write) /.test(line));
    expect(accesses.filter((line) => !/ at 0000:[\dA-F]{4}\b/.test(line))).toEqual([]);
    // It lights the activity LED once its write has ended.
    expect(/LEDreg = 11/.test(stdout)).toBe(disk);
    expect(readFileSync(tiny.image).equals(image)).toBe(true);
  },
);

test("a system's file gives it the scenarios that need its steps, and a scenario drives its keys, screen and console", async () => {
  const [system, scenario] = [scratchPath('system.mjs'), scratchPath('mine.mjs')];
  writeFileSync(
    system,
    `const step = (key, answer) => async (guest) => (await guest.sendKeys(key), guest.waitForScreen(answer));
    export default { qemuArgs: ${JSON.stringify(tinySystem().floppy)}, limits: { longestFrame: 1000, burst: 9, queue: 9 },
      online: (guest) => guest.waitForScreen(/up$/), down: step('d', /down$/), up: step('u', /up$/) };`,
  );
  writeFileSync(
    scenario,
    `export default [{ id: 'types', does: 'Type', async wire(bench, guest) {
      guest.type('hello');
      await guest.waitForConsole(/HELLO/);
      await guest.down();
    } }, { id: 'misses', does: 'Wait', wire: (_, guest) => guest.waitForScreen(/absent/, { timeoutMs: 500 }) },
    { id: 'unloads', does: 'Unload', wire: (_, guest) => guest.unload() }];`,
  );
  const only = ['--only', 'down-early,reload,old-silicon,types,misses,unloads', '--artifacts', scratchPath()];
  const { stdout, stderr } = await thunderlan(
    'test',
    '--system',
    system,
    '--scenario',
    scenario,
    ...only,
    '--json',
  );
  const { scenarios, setup } = JSON.parse(stdout || JSON.stringify(stderr));
  expect(scenarios).toMatchObject([
    { id: 'down-early', result: 'pass' },
    { id: 'reload', result: 'skip', reason: expect.stringContaining('the step unload') },
    { id: 'old-silicon', result: 'skip', reason: expect.stringContaining('among its boards') },
    { id: 'types', result: 'pass' },
    { id: 'misses', result: 'fail', expected: '/absent/ on the screen', came: expect.stringContaining('up') },
    { id: 'unloads', result: 'skip' },
  ]);
  expect(setup.weakened).toContain('longer pings are cut to 1000 bytes (longestFrame, declared)');
});

test("a machine that was saved by the host's clock is tested in virtual time, on its own board", async () => {
  const resume = scratchPath('saved');
  const qemuArgs = tinySystem().floppy.slice(2);
  await withGuest({ kernel: false, memory: '8', qemuArgs, board: 'netelligent-100' }, async (guest) => {
    await guest.waitForScreen(/up$/);
    await guest.save(resume);
  });
  const trace = scratchPath('card.trace');
  const run = async () => [
    timeless(
      await suite({
        resume,
        system: STEPS,
        scenarios: [few((bench) => bench.wait(1))],
        only: ['few'],
        trace,
      }),
    ),
    readFileSync(trace),
  ];
  const first = await run();
  expect(first[0]).toMatchObject({
    passed: true,
    setup: { board: 'netelligent-100', mode: 'faithful', reproducible: true },
  });
  expect(await run()).toEqual(first);
  // Its timer goes on ticking, and sets the LEDs twice a second.
  const { stdout } = await thunderlan('trace', 'show', trace, '--grep', 'LEDreg');
  expect(stdout.match(/write LEDreg/g).length).toBeGreaterThan(1);
});

test("a machine that cannot be stopped runs by the host's clock, and a result that differs is flaky", async () => {
  let tries = 0;
  const report = await suite({
    system: { ...STEPS, qemuArgs: ['-smp', '2', ...tinySystem().floppy] },
    scenarios: [few((bench) => bench.check(++tries > 1, 'a second try', 'it is the first'))],
    only: ['few'],
  });
  expect(report).toMatchObject({
    passed: false,
    setup: { reproducible: false, whyNotReproducible: expect.stringContaining('several processors') },
    scenarios: [{ result: 'flaky' }],
  });
});

test('the search finds a race in a binary with no symbols, knows it at another address, and confirms its fix', async () => {
  const only = ['race:timer:frame', 'sequence:netelligent-embedded:burst+down'];
  const search = (tiny, more = {}) => suite({ system: { ...STEPS, qemuArgs: tiny.floppy }, only, ...more });
  const baseline = await search(tinySystem({ race: true }));
  expect(resultsOf(baseline)).toEqual({ [only[0]]: 'fail', [only[1]]: 'pass' });
  const [{ id, places }] = baseline.findings;
  expect([id, places[0].function, places[0].code.at(-1)]).toEqual([
    'dio-address-moved',
    expect.stringMatching(/^0000:[\dA-F]{4}$/),
    expect.stringMatching(/outb %al, %dx$/),
  ]);

  only.pop();
  const moved = await search(tinySystem({ race: true, gap: 0x40 }), { baseline });
  expect([moved.passed, moved.findings[0].places[0].function === places[0].function]).toEqual([true, false]);
  const fixed = await search(tinySystem(), { baseline });
  expect([fixed.passed, fixed.gone.map(({ status }) => status)]).toEqual([true, ['fixed', 'fixed']]);
});

test("another device's interrupt ends, though a busy handler does not look at the card", async () => {
  const system = { ...STEPS, qemuArgs: tinySystem({ masks: true }).floppy };
  expect(resultsOf(await suite({ system, only: ['race:timer:line'] }))).toEqual({
    'race:timer:line': 'pass',
  });
});

test('gdb stops a real-mode guest at a line of its trace, with the names of --symbols', async () => {
  const [{ elf, floppy }, trace] = [tinySystem(), scratchPath('card.trace')];
  const system = scratchPath('system.mjs');
  writeFileSync(system, `export default { limits: { burst: 1000, queue: 1000 } };`);
  const args = [
    'test',
    '--system',
    system,
    '--only',
    'broadcast',
    '--symbols',
    elf,
    '--artifacts',
    scratchPath(),
  ];
  await thunderlan(...args, '--trace', trace, '--', ...floppy);
  const { stdout } = await thunderlan('trace', 'show', trace, '--grep', 'GO Tx0');
  const [, time, line] = /^ *([\d.]+) .* at go \(main\.c:(\d+)\) < answer < handle_interrupt/.exec(
    stdout.split('\n')[2],
  );

  const gdb = start(cli(...args, '--gdb', '--at', time, '--', ...floppy), { stdio: 'pipe' });
  gdb.child.stdin.end('print/x $eax\nbreak post\ncontinue\nquit\n');
  expect((await gdb.ended).stderr).toMatch(
    new RegExp(`i8086[^]*main.c:${line}[^]*out +%eax,\\(%dx\\)[^]*= 0x80000000[^]*Breakpoint 1, .*post`),
  );
});
