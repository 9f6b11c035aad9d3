import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cli, start, startServer, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

const usage = (text: string) => ({
  status: 2,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^thunderlan: .*${text}.*\n$`)),
});

test.each([
  [[], 'a command is needed'],
  [['demo', '--colour'], 'Unknown argument'],
  [['demo', '--mac', '52:54:00:12:34'], 'no MAC address'],
  [['demo', '--mac', '01:00:5e:00:00:01'], 'group or null'],
  [['demo', '--board', 'ne2000\n\x1b[2J'], 'no board'],
  [['demo', '--netdev', 'user,nfs=/x'], 'no option "nfs"'],
  [['demo', '--mode', 'slow'], 'use fast or faithful'],
  [['demo', '--eeprom', 'LICENSE'], '"LICENSE" has \\d+ bytes and is no dump; an EEPROM is 256 raw bytes'],
  [['demo', '--rom', 'absent'], 'is not a file'],
  [['demo', '--pcap', 'x', '--trace', './x'], 'the same file'],
  [['demo', '--inspect', 'http'], 'is no port'],
  [['demo', '--kernel', 'LICENSE'], 'not a Linux kernel'],
  [['demo', '--module', 'LICENSE'], '--module.*is no kernel module'],
  [['demo', '--source', 'docs'], '--source.*holds no C file'],
  [['demo', '--module', 'a.ko', '--source', 'b'], 'not both'],
  [['demo', '--qemu', '/bin/true'], 'has no vfio-user-pci'],
  [['run'], 'after --'],
  [['run', '--', '-m', 'lots'], 'not a memory size'],
  [['serve', '--socket', 'LICENSE'], 'is not a socket'],
])('%j gets one line and status 2', async (args, text) =>
  expect(await thunderlan(...args)).toEqual(usage(text)),
);

test("demo writes no recording over a driver's source", async () => {
  const source = scratchPath('tlan.c');
  writeFileSync(source, 'mine');
  expect(await thunderlan('demo', '--source', source, '--pcap', source)).toEqual(usage('the same file'));
});

test('a busy port gets one line and status 2', async () => {
  const busy = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void busy.close());
  await once(busy, 'listening');
  const { port } = busy.address();
  const streaming = `stream,server=on,addr.type=inet,addr.host=127.0.0.1,addr.port=${port}`;
  for (const option of [
    `--inspect=${port}`,
    `--netdev=user,hostfwd=tcp::${port}-:22`,
    `--netdev=${streaming}`,
  ]) {
    expect(await thunderlan('serve', '--socket', scratchPath('card'), option)).toEqual(
      usage('already in use'),
    );
  }
});

test('boards lists all sixteen', async () => {
  expect((await thunderlan('boards')).stdout.match(/ [\da-f]{4}:[\da-f]{4} /g)).toHaveLength(16);
});

test('doctor says what is missing and how to get it', async () => {
  const env = { ...process.env, XDG_CACHE_HOME: scratchPath() };
  expect(await start(cli('doctor'), { env }).ended).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/missing +Linux 6.12 +run "thunderlan setup"/),
  });
  expect(await thunderlan('setup')).toMatchObject({
    status: 0,
    stdout: expect.not.stringContaining('missing'),
  });
});

describe('serve', () => {
  test("prints QEMU's arguments, keeps its sockets to their owner, and removes them at the end", async () => {
    const server = await startServer();
    expect(server.stdout).toContain(
      `-device '{"driver":"vfio-user-pci","socket":{"type":"unix","path":"${server.socket}"},"x-msg-timeout":3600000,"x-no-posted-writes":true}'`,
    );
    expect([server.socket, server.controlPath].map((path) => statSync(path).mode & 0o777)).toEqual([
      0o600, 0o600,
    ]);
    server.child.kill('SIGINT');
    expect([await server.exited, readdirSync(server.scratch.path)]).toEqual([[0, null], []]);
  });

  test('never takes over a live socket, and replaces a stale one', async () => {
    const first = await startServer();
    expect(await thunderlan('serve', '--socket', first.socket)).toEqual(usage('in use by a running program'));
    first.child.kill('SIGKILL');
    await first.exited;
    const { output } = start(cli('serve', '--socket', first.socket));
    await expect.poll(() => output.stdout, { timeout: 20_000 }).toContain(first.socket);
  });
});

describe('run', () => {
  test.each(['SIGTERM', 'SIGKILL'] as const)('takes QEMU with it on %s', async (signal) => {
    const [folder, control, pidFile] = [scratchPath(), scratchPath('control'), scratchPath('pid')];
    const args = [
      'run',
      '--control',
      control,
      '--',
      '-S',
      '-display',
      'none',
      '-m',
      'size=0.25G',
      '-pidfile',
      pidFile,
    ];
    const { child, ended } = start(cli(...args), { env: { ...process.env, TMPDIR: folder } });
    await vi.waitUntil(
      async () => (await thunderlan('ctl', '--control', control, 'status')).stdout.includes('  connected'),
      30_000,
    );
    const qemu = `/proc/${parseInt(readFileSync(pidFile, 'utf8'))}/exe`;
    child.kill(signal);
    await ended;
    await expect.poll(() => existsSync(qemu)).toBe(false);
    if (signal === 'SIGTERM') expect(readdirSync(folder)).toEqual([]);
  });

  test('takes a QEMU with it that is waiting for a reply', async () => {
    const [control, pidFile] = [scratchPath('control'), scratchPath('pid')];
    // With nothing to boot, the firmware resets the machine again and again, and so keeps asking the card.
    const { child, ended } = start(
      cli(
        'run',
        '--control',
        control,
        '--',
        '-display',
        'none',
        '-boot',
        'reboot-timeout=0',
        '-pidfile',
        pidFile,
      ),
    );
    await vi.waitUntil(
      async () => / {2}connected/.test((await thunderlan('ctl', '--control', control, 'status')).stdout),
      30_000,
    );
    const qemu = `/proc/${parseInt(readFileSync(pidFile, 'utf8'))}`;
    child.kill('SIGSTOP');
    const ticks = () => readFileSync(`${qemu}/stat`, 'utf8').split(' ').slice(13, 15).join();
    await vi.waitUntil(async () => ticks() === (await sleep(1000).then(ticks)), 30_000);
    child.kill('SIGKILL');
    await ended;
    await expect.poll(() => existsSync(`${qemu}/exe`), { timeout: 20_000 }).toBe(false);
  });

  /** A QEMU that only notes how it was called. */
  async function callsOf(args: string[], { displays = 'none', desktop = '' } = {}) {
    const qemu = scratchPath('qemu');
    const answers = `case $1 in -device) echo '"vfio-user-pci"';; -display) echo ${displays};; esac`;
    writeFileSync(qemu, `#!/bin/sh\necho "$*" >>"$0.calls"\n${answers}`, { mode: 0o755 });
    const env = { ...process.env, DISPLAY: desktop, WAYLAND_DISPLAY: '' };
    const { stderr } = await start(cli('run', '--qemu', qemu, '--', ...args), { env }).ended;
    return { stderr, calls: readFileSync(`${qemu}.calls`, 'utf8').trim().split('\n') };
  }

  test('probes QEMU once', async () => {
    expect((await callsOf(['-m', '64'])).calls).toEqual(['-device help', expect.stringMatching(/^-m 64/)]);
  });

  test.each([
    ['-m 64', {}, true],
    ['-m 64', { displays: 'gtk' }, true],
    ['-m 64', { desktop: ':0' }, true],
    ['-m 64', { displays: 'gtk', desktop: ':0' }, false],
    ['-nographic', {}, false],
    ['-m 64 --display none', {}, false],
    ['-vnc :1', {}, false],
  ])('with %s and %j, the screen is in the page: %s', async (args, machine, inPage) => {
    const { calls, stderr } = await callsOf(args.split(' '), machine);
    expect([/-vnc unix:/.test(calls.at(-1)), /http:.*screen/.test(stderr)]).toEqual([inPage, inPage]);
  });

  test("tells of --netdev when no card is on a network of QEMU's", async () => {
    const { stderr } = await callsOf('-nographic -netdev user,id=n,hostfwd=tcp::8099-:22'.split(' '));
    expect(stderr).toMatch(/no card is on.*--netdev user,id=n,hostfwd=tcp::8099-:22\n/);
  });

  test('ends with 1 when QEMU fails', async () => {
    expect(await thunderlan('run', '--', '-no-such-option')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('QEMU ended with status 1'),
    });
  });
});

describe('ctl', () => {
  test('changes the cable and the faults, and shows them', async () => {
    const { controlPath } = await startServer();
    const ctl = (words: string) => thunderlan('ctl', '--control', controlPath, ...words.split(' '));
    for (const words of ['link partner 10half', 'fault crc 3', 'fault loss 0.25 --seed 9'])
      expect((await ctl(words)).status).toBe(0);
    expect((await ctl('status')).stdout).toMatch(/10 Mbit\/s half duplex[^]*crc 3, loss 0.25/);
    await ctl('fault clear');
    expect(JSON.parse((await ctl('link down --json')).stdout)).toMatchObject({
      link: { speed: 0 },
      faults: {},
      cable: { loss: 0 },
    });
    expect(await ctl('fault loss 2')).toEqual(usage('from 0 to 1'));
  });

  test('says when no card is there', async () => {
    expect(await thunderlan('ctl', '--control', scratchPath('none'), 'status')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no card answers'),
    });
  });
});
