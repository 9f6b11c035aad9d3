import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { cardArguments } from '../../src/vm/qemu/arguments.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { start } from '../support/commands.ts';
import { serve } from '../support/served.ts';

test('a QEMU of your own that is waiting when the card ends is not left waiting', async () => {
  const { adapter, socket } = await serve();
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  // With nothing to boot, the firmware resets the machine again and again, and so keeps asking the card.
  const machine = ['-nodefaults', '-display', 'none', '-boot', 'reboot-timeout=0', ...cardArguments(socket)];
  const { child, ended } = start([command, ...args, ...machine], { env });
  // A QEMU that is still making the device would fail at once, with status 1.
  await vi.waitUntil(() => adapter.server.requests > 300, 60_000);

  const ticks = () => readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(' ').slice(13, 15).join();
  for (let before; before !== (before = ticks());)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  await adapter.close();

  child.kill('SIGTERM');
  await vi.waitUntil(() => (child.exitCode ?? child.signalCode) !== null, 20_000);
  // The next reset may come before the signal, and QEMU gives up when it cannot map memory for a device.
  expect((await ended).stderr).toMatch(/terminating on signal 15|DMA mapping failed, unable to continue/);
});
