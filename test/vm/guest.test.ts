import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { withGuest } from '../../src/index.ts';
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
