import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withGuest } from '../../src/index.ts';
import { TraceReader } from '../../src/observe/trace/reader.ts';
import { specOf, withDriver } from '../../src/vm/machine-spec.ts';
import { cli, start } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

/** A disk whose boot sector writes "hi" to the first serial port, and halts. */
function tinyDisk() {
  const path = scratchPath('a,disk.img');
  const sector = Buffer.alloc(1 << 20);
  sector.write('baf803' + 'b068ee' + 'b069ee' + 'f4ebfd', 'hex');
  sector.write('55aa', 510, 'hex');
  writeFileSync(path, sector);
  return path;
}

test("a user's disk image boots, and a pass leaves nothing behind", async () => {
  const artifacts = scratchPath();
  const slots = await withGuest({ disk: tinyDisk(), artifacts }, async (guest) => {
    await guest.waitForConsole(/hi/);
    return guest.qmp('query-pci');
  });
  expect(JSON.stringify(slots)).toContain(`"device":${0xb011}`);
  expect(readdirSync(artifacts)).toEqual([]);
});

test.each(['throws', 'is aborted'])(
  'a test that %s ends QEMU, and keeps the console, log, trace and capture',
  async (how) => {
    const [artifacts, pidFile] = [scratchPath(), scratchPath('pid')];
    const controller = new AbortController();
    const options = {
      disk: tinyDisk(),
      artifacts,
      signal: controller.signal,
      qemuArgs: ['-pidfile', pidFile],
    };
    const failing = withGuest(options, async (guest) => {
      await guest.waitForConsole(/hi/);
      if (how !== 'throws') controller.abort();
      await guest.waitForConsole(/never/, { timeoutMs: how === 'throws' ? 1 : 50_000 });
    });
    await expect(failing).rejects.toThrow(`trace and capture are in ${artifacts}`);
    const kept = join(artifacts, readdirSync(artifacts)[0]);
    expect(readdirSync(kept)).toEqual(['card.trace', 'console.txt', 'frames.pcapng', 'log.jsonl']);
    expect(readFileSync(join(kept, 'console.txt'), 'utf8')).toContain('hi');
    expect(existsSync(`/proc/${parseInt(readFileSync(pidFile, 'utf8'))}`)).toBe(false);
  },
);

test('whatever a test throws comes out itself, and the path of the artifacts with it', async () => {
  const printed = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => printed.mockRestore());
  const plain = [new DOMException('late', 'TimeoutError'), { message: 'plain' }];
  for (const error of [...plain, Object.freeze(new Error('frozen')), 'text', undefined]) {
    const artifacts = scratchPath();
    await expect(withGuest({ kernel: false, artifacts }, () => Promise.reject(error))).rejects.toBe(error);
    const told = plain.includes(error) ? error.message : printed.mock.lastCall[0];
    expect(told).toContain(join(artifacts, readdirSync(artifacts)[0]));
  }
});

test('a test that asks nothing of QEMU still fails if it did not start, or has crashed', async () => {
  const options = { kernel: false, artifacts: scratchPath() } as const;
  await expect(
    withGuest({ ...options, qemuArgs: ['-nonsense'] }, async (guest) => guest.status()),
  ).rejects.toThrow(/QEMU did not start.*-nonsense: invalid option/);
  const crashing = withGuest({ ...options, qemuArgs: ['-device', 'isa-debug-exit'] }, async (guest) => {
    await guest.qmp('human-monitor-command', { 'command-line': 'o /b 0x501 1' }).catch(() => {});
    await guest.waitForConsole(/never/).catch(() => {});
  });
  await expect(crashing).rejects.toThrow('QEMU failed');
  const pidFile = scratchPath('pid');
  const signalled = withGuest({ ...options, qemuArgs: ['-pidfile', pidFile] }, async (guest) => {
    await guest.qmp('query-status');
    process.kill(Number(readFileSync(pidFile, 'utf8')), 'SIGPROF');
    await guest.waitForConsole(/never/).catch(() => {});
  });
  await expect(signalled).rejects.toThrow('QEMU failed');
});

test('a folder that can hold no artifacts is named, with the cure', async () => {
  await expect(withGuest({ artifacts: '/dev/null/results' }, async () => {})).rejects.toThrow(
    /cannot keep artifacts in "\/dev\/null\/results".*set artifacts/,
  );
});

test('without a QEMU a guest test fails', async () => {
  await expect(
    withGuest({ qemu: '/no/such/qemu', artifacts: scratchPath() }, async () => {}),
  ).rejects.toThrow('is not a program');
});

test.each([
  [{ kernal: '6.1' }, 'withGuest has no option "kernal"; did you mean kernel?'],
  [{ source: 'driver', kernel: false }, 'source has no effect with kernel: false'],
  [{ constructor: 1 }, /no option "constructor"; it takes board, /],
  [{ modules: 'tlan.ko' }, "modules must be an array of strings, and is 'tlan.ko'"],
  [{ memory: 512 }, 'memory must be a string'],
  [{ files: { a: 1 } }, 'files must be an object of strings or bytes'],
  [{ kernel: false, modules: ['tlan.ko'] }, 'modules has no effect with kernel: false'],
  [{ disk: 'd.img', append: 'quiet' }, 'append has no effect with disk'],
  [{ memory: '64', qemuArgs: ['-m', '32'] }, 'memory has no effect where qemuArgs give another size'],
  [{ qemuArgs: ['-kernel', 'mine'] }, '-kernel in qemuArgs has no effect on the built-in guest'],
  [{ resume: 'saved', snapshot: false }, 'leave snapshot out'],
  [undefined, 'takes an object of options'],
])('the options %j are refused', async (options, message) => {
  await expect(withGuest(options as object, async () => {})).rejects.toThrow(message);
});

test('a resume takes no other contents for its guest, nor a wait an option that it does not know', async () => {
  const [artifacts, resume] = [scratchPath(), scratchPath('saved')];
  // Stopped from the start, so that Linux costs no boot.
  const options = { artifacts, files: { note: 'one' }, qemuArgs: ['-S'] };
  await withGuest(options, async (guest) => {
    expect(() => guest.waitForConsole(/a/, { timeout: 1 } as object)).toThrow('did you mean timeoutMs?');
    await guest.save(resume);
  });
  await withGuest({ ...options, resume }, (guest) => guest.save(resume));
  await expect(withGuest({ ...options, resume, files: { note: 'two' } }, async () => {})).rejects.toThrow(
    'saved with other contents',
  );
});

test("a test sees the chip's multicast hash unless it asks, and run takes Linux's too", async () => {
  const trace = scratchPath('trace');
  const isLenient = () => new TraceReader(trace).header.linuxHash;
  for (const hash of [undefined, 'lenient'] as const) {
    await withGuest({ kernel: false, artifacts: scratchPath(), trace, hash }, async () => {});
    expect(isLenient()).toBe(hash === 'lenient');
  }
  rmSync(trace);
  const run = start(cli('run', '--trace', trace, '--', '-S', '-display', 'none', '-monitor', 'stdio'), {
    stdio: 'pipe',
  });
  run.child.stdin.write('quit\n');
  await run.ended;
  expect(isLenient()).toBe(true);
});

test("a guest's memory grows with its files, and too little for them is refused", async () => {
  const files = { big: Buffer.alloc(80 << 20) };
  expect(Number((await specOf({ files }, () => {})).args[1])).toBeGreaterThan(340);
  await expect(specOf({ files, memory: '128' }, () => {})).rejects.toThrow('do not fit in its RAM');
});

test.each([
  [[], ['/a/my-nic.ko']],
  [['8021q'], ['/a/my-nic.ko', '8021q']],
  [
    ['mii', 'tlan debug=1'],
    ['mii', '/a/my-nic.ko debug=1'],
  ],
  [
    ['my_nic speed=10', 'tlan-helper'],
    ['/a/my-nic.ko speed=10', 'tlan-helper'],
  ],
])('a driver that is built from source takes its place in the modules %j', (modules, loaded) =>
  expect(withDriver(modules, '/a/my-nic.ko')).toEqual(loaded),
);
