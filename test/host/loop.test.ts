import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ROOT } from '../../scripts/server-process.ts';
import { EventFd } from '../../src/host/eventfd.ts';
import { libc } from '../../src/host/libc.ts';
import { EventLoop, Ready } from '../../src/host/loop.ts';
import { pollOnNodeLoop } from '../../src/host/node-poll.ts';

test("koffi's poll handle calls back while a descriptor is readable, lets promises run, and stops", async () => {
  const event = EventFd.create();
  onTestFinished(() => event.close());
  let calls = 0;
  let stop;
  event.signal();
  await new Promise(
    (resolve) => (stop = pollOnNodeLoop(event.fd, () => ++calls === 3 && resolve(event.take()))),
  );
  stop();
  event.signal();
  await new Promise((resolve) => setTimeout(resolve, 20));
  expect(calls).toBe(3);
});

test('an exception in a poll callback is not lost', () => {
  const program = `import { EventLoop } from './dist/src/host/loop.js';
    new EventLoop().alarm(() => { throw new Error('from an alarm'); }).soon();`;
  const { status, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', program], {
    cwd: ROOT,
    timeout: 20_000,
  });
  expect([status, String(stderr)]).toEqual([1, expect.stringContaining('from an alarm')]);
});

test('alarms never ring early, and a cancelled one never rings', async () => {
  const loop = new EventLoop();
  onTestFinished(() => loop.close());
  const cancelled = loop.alarm(() => expect.unreachable());
  cancelled.set(loop.now() + 100);
  cancelled.set(Infinity);
  const due = loop.now() + 3000;
  expect(
    await new Promise((resolve) => loop.alarm(() => resolve(loop.now())).set(due)),
  ).toBeGreaterThanOrEqual(due);
});

test('polling rests once it has lost the core to a busy process, and later resumes', async () => {
  const loop = new EventLoop();
  const request = EventFd.create();
  let clock = 0;
  vi.spyOn(loop, 'now').mockImplementation(() => clock);
  onTestFinished(() => {
    vi.restoreAllMocks();
    loop.close();
    request.close();
  });
  async function yieldsAfterRequest(microsecondsEach: number) {
    let yields = 0;
    vi.spyOn(libc, 'sched_yield').mockImplementation(() => {
      yields++;
      clock += microsecondsEach;
      return 0;
    });
    request.signal();
    await new Promise((resolve) => loop.watch(request.fd, Ready.IN, () => resolve(request.take())));
    return yields;
  }
  expect(await yieldsAfterRequest(100)).toBe(5);
  expect(await yieldsAfterRequest(4000)).toBe(1);
  expect(await yieldsAfterRequest(100)).toBe(0);
  clock += 1_000_000;
  expect(await yieldsAfterRequest(100)).toBe(5);
});
