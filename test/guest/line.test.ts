import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cardArguments, sharedMemoryArguments } from '../../src/vm/qemu/arguments.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { Port } from '../../src/vm/qemu/port.ts';
import { outPort, qmpOn } from '../../src/vm/qemu/qmp.ts';
import { start } from '../support/commands.ts';
import { ACK, DUMMY, INTS_OFF, INTS_ON, REQ_INT, RESET } from '../support/driver.ts';
import { scratchPath, serve } from '../support/served.ts';

const BAR = 0xc000;

/** A real QEMU that never runs. Its monitor makes the accesses, and shows IRQ 11 as the guest's PIC has it. */
async function stoppedMachine() {
  const card = await serve({ mode: 'faithful' });
  const port = new Port(scratchPath('qmp'));
  onTestFinished(() => port.close('the test has ended'));
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  const machine = ['-M', 'pc', '-S', '-nodefaults', '-display', 'none', '-qmp', `unix:${port.path}`];
  const device = cardArguments(card.socket, { addr: '3' });
  start([command, ...args, ...machine, '-m', '16', ...sharedMemoryArguments('16M'), ...device], { env });
  const qmp = qmpOn(port);
  const out = (address: number, width: 1 | 2 | 4, value: number) => outPort(qmp, address, width, value);
  const config = async (slot: number, offset: number, value: number) => {
    await out(0xcf8, 4, 0x80000000 + (slot << 11) + offset);
    await out(0xcfc, 4, value);
  };
  await config(1, 0x60, 0x0b0b0b0b);
  await out(0x4d1, 1, 0x08);
  await config(3, 0x10, BAR);
  await config(3, 4, 5);
  const lineIsUp = async () => {
    const pics = await qmp('human-monitor-command', { 'command-line': 'info pic' });
    return (parseInt(/pic1: irr=(\w+)/.exec(pics)[1], 16) & 0x08) !== 0;
  };
  return { ...card, out, lineIsUp };
}

test("QEMU's line follows the pin, even if a signal crosses with the access that lowers it", async () => {
  const { adapter, control, out, lineIsUp } = await stoppedMachine();
  const request = () => adapter.timed.write(0, 0, 4, INTS_ON | REQ_INT);
  const lowerings = [
    [0xa, 2, DUMMY],
    [0, 4, INTS_OFF],
    [0, 4, ACK | (DUMMY << 16)],
    [0, 4, RESET],
  ] as const;
  for (const [offset, width, value] of lowerings) {
    adapter.server.beforeAccess = request;
    await out(BAR + offset, width, value);
    adapter.server.beforeAccess = undefined;
    expect(await lineIsUp()).toBe(false);
    await out(BAR, 4, RESET);
  }

  // An access that leaves the pin up must not end the interrupt.
  request();
  await vi.waitUntil(lineIsUp, 20_000);
  await out(BAR + 8, 2, 0);
  await vi.waitUntil(lineIsUp, 20_000);

  await sleep(2500);
  expect(control('status')).toMatchObject({ findings: [], unansweredMs: expect.any(Number) });
});
