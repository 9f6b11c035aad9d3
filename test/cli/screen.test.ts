import { on, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { cli, start } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

const [CONTROL, ALT, ENTER] = [0xffe3, 0xffe9, 0xff0d];

/** A VNC viewer on the page's own socket, past its handshake. */
async function viewer(url: string) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}screen`);
  onTestFinished(() => socket.terminate());
  const replies = on(socket, 'message', { close: ['close'] } as object);
  const ask = (message: string | Buffer) => (socket.send(Buffer.from(message)), replies.next());
  if ((await replies.next()).done) throw new Error('QEMU does not listen yet');
  for (const message of ['RFB 003.008\n', '\x01', '\x01']) await ask(message);
  const key = (symbol: number, down: number) =>
    socket.send(Buffer.of(4, down, 0, 0, 0, 0, symbol >> 8, symbol));
  return {
    press(...chord: number[]) {
      for (const down of [1, 0]) for (const symbol of chord) key(symbol, down);
    },
    /** QEMU hangs up at a message of no known type, and so after it has handled all keys. */
    leave: () => (socket.send(Buffer.of(99)), once(socket, 'close')),
  };
}

/** Tries on each of QEMU's consoles to write a file, also after the keys that switch a serial port to a monitor. */
async function filesWritten(qemuArgs: string[]) {
  const cwd = scratchPath();
  const { child, output, ended } = start(cli('run', '--', '-S', '-m', '8', ...qemuArgs), {
    cwd,
    env: { ...process.env, DISPLAY: '', WAYLAND_DISPLAY: '' },
  });
  await expect.poll(() => output.stderr, { timeout: 50_000 }).toContain('Inspector: ');
  const url = /Inspector: (\S+)/.exec(output.stderr)[1];
  await (await vi.waitFor(() => viewer(url), { timeout: 30_000 })).leave();
  // The monitor clears its line a turn of QEMU's main loop after it gets a command or the focus. A visit outlasts that.
  const visit = async (...chords: number[][]) => {
    const { press, leave } = await viewer(url);
    for (const chord of chords) press(...chord);
    await leave();
  };
  const keysOf = (text: string) => [...text].map((character) => [character.charCodeAt(0)]);
  for (const number of '123456') {
    await visit([CONTROL, ALT, number.charCodeAt(0)]);
    for (const name of ['plain', 'switched']) {
      await visit([ENTER]);
      await visit(...keysOf(`pmemsave 0 1 ${name}`), [ENTER]);
      await visit([CONTROL, 'a'.charCodeAt(0)], ...keysOf('c'));
    }
  }
  child.kill();
  await ended;
  return readdirSync(cwd);
}

test.each([
  ['', false],
  ['-vga none -serial vc -parallel vc', false],
  ['-monitor vc', true],
  ['-serial mon:vc', true],
])('with "%s", keys on the page reach a monitor: %s', async (text, reaches) => {
  expect((await filesWritten(text.split(' ').filter(Boolean))).length > 0).toBe(reaches);
});

test.each([
  ['-nographic', '\x01cquit\n'],
  ['-monitor stdio', 'quit\n'],
])('the monitor of %s works', async (text, keys) => {
  const { child, ended } = start(cli('run', '--', '-S', '-m', '8', ...text.split(' ')), { stdio: 'pipe' });
  child.stdin.write(keys);
  expect(await ended).toMatchObject({ status: 0, stdout: expect.stringContaining('(qemu)') });
});
