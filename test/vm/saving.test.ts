import {
  copyFileSync,
  existsSync,
  readFileSync,
  readdirSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { askCard } from '../../src/server/control/socket.ts';
import { withGuest, type Guest, type GuestOptions } from '../../src/index.ts';
import { openGuest } from '../../src/vm/guest.ts';
import { cardDevice } from '../../src/vm/qemu/arguments.ts';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { notepadDisk } from '../support/boot-sector.ts';
import { cli, namespace, start, startServer, thunderlan } from '../support/commands.ts';
import { scratchPath, serve } from '../support/served.ts';

const guestOf = <Result>(options: GuestOptions, work: (guest: Guest) => Promise<Result>) =>
  withGuest({ artifacts: scratchPath(), ...options }, work);

/** Writes a byte to the notepad, or with "?" nothing, and returns what its disk then holds. */
async function note(guest: Guest, byte: string) {
  guest.type(byte);
  return (await guest.waitForConsole(/>(.)/))[1];
}

async function patch(path: string, position: number, bytes: number[]) {
  const file = await open(path, 'r+');
  await file.write(Buffer.from(bytes), 0, bytes.length, position);
  await file.close();
}

function startRun(args: string[], wrapper: string[] = []) {
  const control = scratchPath('control');
  const run = start([...wrapper, ...cli('run', '--control', control, ...args)], { stdio: 'pipe' });
  const shows = (text: string) =>
    expect.poll(() => run.output.stdout + run.output.stderr, { timeout: 50_000 }).toContain(text);
  return { ...run, control, shows, type: (text: string) => run.child.stdin.write(text) };
}

describe('the test API', { timeout: 300_000 }, () => {
  test("a save carries the guest's writes, and guests that resume it share nothing", async () => {
    const [disk, resume, again] = [notepadDisk(), scratchPath('one'), scratchPath('two')];
    const original = readFileSync(disk);
    const blockdev = JSON.stringify({ driver: 'file', filename: disk, 'node-name': 'd' });
    const qemuArgs = ['-blockdev', blockdev, '-device', 'ide-hd,drive=d'];
    await guestOf(
      { kernel: false, memory: '8', qemuArgs, snapshot: true, board: 'netflex' },
      async (guest) => {
        await guest.waitForConsole(/>0/);
        await note(guest, 'a');
        guest.link('down');
        guest.control('forward', 'add', `unix:${scratchPath('ssh')}-:22`);
        await guest.save(resume);
        expect(await note(guest, 'z')).toBe('z');
      },
    );
    const file = readFileSync(resume);
    expect(statSync(resume).mode & 0o777).toBe(0o600);

    const use = (byte: string, netdev?: string) =>
      guestOf({ resume, netdev }, async (guest) => {
        const { board, cable, forwards } = guest.status();
        const seen = [await note(guest, '?'), await note(guest, byte)];
        if (byte === '\0') await guest.save(again);
        return [board, cable.plugged, forwards.length, ...seen];
      });
    expect(await Promise.all([use('b'), use('\0', 'none')])).toEqual([
      ['netflex', false, 1, 'a', 'b'],
      ['netflex', false, 0, 'a', '\0'],
    ]);
    // A block of zeros must not let the disk under it show through.
    expect(await guestOf({ resume: again }, (guest) => note(guest, '?'))).toBe('\0');
    expect([readFileSync(resume).equals(file), readFileSync(disk).equals(original)]).toEqual([true, true]);

    const refusal = (options: GuestOptions) => guestOf({ resume, ...options }, async () => {}).catch(String);
    expect(await refusal({ memory: '16', qemuArgs })).toContain('arguments differ');
    expect(await refusal({ kernel: '6.1' })).toContain('saved with kernel: false');
    expect(await refusal({ board: 'olicom-2326' })).toContain('saved with --board netflex');
    expect((await thunderlan('run', '--resume', resume, '--', '-m', '8')).stderr).toContain(
      'the test API saved',
    );
  });

  test('a save that cannot be made or resumed is refused, and the guest goes on', async () => {
    const [disk, path] = [notepadDisk(), scratchPath('file')];
    await guestOf({ disk, memory: '8' }, async (guest) => {
      await guest.waitForConsole(/>0/);
      await expect(guest.save(disk)).rejects.toThrow('the machine is using that file');
      await expect(guest.save(dirname(path))).rejects.toThrow('not a plain file');
      await expect(guest.save(join(path, 'file'))).rejects.toThrow('a folder that you can write to');
      await guest.qmp('device_add', cardDevice((await serve()).socket));
      await expect(guest.save(path)).rejects.toThrow('another server has a device in it');
      await guest.qmp('device_add', { driver: 'pci-testdev', id: 'late' });
      await expect(guest.save(path)).rejects.toThrow('late was plugged in later');
      expect(await note(guest, 'a')).toBe('a');
    });
    expect(readdirSync(dirname(path))).toEqual([]);
  });

  test("QEMU's line, high at the save, does not stay high for good after a resume", async () => {
    const resume = scratchPath('file');
    const requests = async (guest: Guest) => {
      const pic = await guest.qmp('human-monitor-command', { 'command-line': 'info pic' });
      return /pic1: irr=(\w+)/.exec(pic)[1];
    };
    const opened = await openGuest({ disk: notepadDisk(), memory: '8', artifacts: scratchPath() });
    onTestFinished(() => opened.end(false));
    await opened.guest.waitForConsole(/>0/);
    const quiet = await requests(opened.guest);
    opened.adapter.server.strayInterrupt();
    await expect.poll(() => requests(opened.guest), { timeout: 50_000 }).not.toBe(quiet);
    await opened.guest.save(resume);
    expect(await requests(opened.guest)).not.toBe(quiet);
    expect(await guestOf({ resume }, requests)).toBe(quiet);
  });

  test('a save knows what its config file said, and a config file that is given again must agree', async () => {
    const [config, resume] = [scratchPath('a.cfg'), scratchPath('file')];
    const q35 = '[machine]\n  type = "q35"\n';
    writeFileSync(config, q35);
    await guestOf({ kernel: false, memory: '8', qemuArgs: ['-readconfig', config] }, (guest) =>
      guest.save(resume),
    );
    writeFileSync(config, `# A comment\n${q35}`);
    await guestOf({ resume }, (guest) => guest.waitForScreen(/No bootable device/));
    writeFileSync(config, `${q35}[device]\n  driver = "pci-testdev"\n`);
    await expect(
      guestOf({ resume, memory: '8', qemuArgs: ['-readconfig', config] }, async () => {}),
    ).rejects.toThrow('arguments differ');
    expect(
      await guestOf({ resume }, (guest) => guest.qmp('qom-list', { path: '/machine/peripheral-anon' })),
    ).toHaveLength(1);
  });

  test('a floppy that was changed on the monitor is in the drive after a resume', async () => {
    const [first, filename] = [notepadDisk('first', 1440 << 10), notepadDisk('second', 1440 << 10)];
    const resume = scratchPath('file');
    await patch(filename, 512, [0x32]);
    await guestOf({ kernel: false, memory: '8', qemuArgs: ['-fda', first] }, async (guest) => {
      await guest.waitForConsole(/>0/);
      await guest.qmp('blockdev-change-medium', { device: 'floppy0', filename, format: 'raw' });
      await guest.save(resume);
    });
    await guestOf({ resume }, async (guest) => expect(await note(guest, 'x')).toBe('2'));
  });
});

describe('run', { timeout: 300_000 }, () => {
  test('a full disk costs nothing; a resume needs the whole file, the same arguments and the same disk', async () => {
    const [disk, file, full] = [notepadDisk('disk'), scratchPath('file'), scratchPath()];
    // With no graphics, the firmware would take keys from the serial port too.
    const machine = ['--', '-m', '8', '-nographic', '-M', 'graphics=on', '-drive', `file=${disk},format=raw`];
    const inside = await namespace(`mount -t tmpfs -o size=256k none ${full} && echo earlier >${full}/file`);
    const run = startRun(machine, inside);
    await run.shows('>0');
    expect(await thunderlan('ctl', '--control', run.control, 'save', join(full, 'file'))).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('the disk is full'),
    });
    expect((await start([...inside, 'sh', '-c', `ls -A ${full}; cat ${full}/*`]).ended).stdout).toBe(
      'file\nearlier\n',
    );
    run.type('a');
    await run.shows('>a');
    run.type('\x01csavevm x\n');
    await run.shows("'use-thunderlan-ctl-save' does not support live migration");
    await askCard(run.control, ['fault', 'crc', '2']);
    await askCard(run.control, ['save', file]);
    expect((await run.ended).status).toBe(0);

    const refusal = async (path: string, args = machine) => {
      const { status, stderr } = await thunderlan('run', '--resume', path, ...args);
      return `${status} ${stderr}`;
    };
    const { size } = statSync(file);
    const copy = async (change: (path: string) => unknown) => {
      const path = scratchPath('copy');
      copyFileSync(file, path);
      await change(path);
      return guestOf({ resume: path }, async () => 'resumed').catch(String);
    };
    for (const position of [40, 100, 70_000, size >> 2, size - 10])
      expect(await copy((path) => patch(path, position, [0xa5, 0x5a]))).toMatch(/is damaged|cut short/);
    for (const length of [10, 5000, size - 1])
      expect(await copy((path) => truncateSync(path, length))).toContain('is cut short');
    expect(await copy((path) => patch(path, 32, [3]))).toContain('has version 3');
    expect(await refusal(disk)).toMatch(/^2 .*is not a saved machine.*\n$/);
    expect(await refusal(file, [...machine, '-smp', '2'])).toMatch(/^2 .*arguments differ.*-m 8 -nographic/);
    expect(await refusal(file, ['--trace', file, ...machine])).toMatch(/^2 .*name the same file/);

    // Neither a disk's times nor a file's holes count.
    utimesSync(disk, 1, 1);
    expect(await copy((path) => writeFileSync(path, readFileSync(file)))).toBe('resumed');
    const resumed = startRun(['--resume', file, ...machine]);
    // However soon a request comes, the saved card answers it.
    const status = await vi.waitFor(() => askCard(resumed.control, ['status']), {
      timeout: 50_000,
      interval: 1,
    });
    expect(status).toMatchObject({ connected: true, faults: { crc: 2 } });
    resumed.type('?b');
    await resumed.shows('>a>b');
    resumed.type('\x01cmigrate file:/dev/null\n');
    await resumed.shows('use-thunderlan-ctl-save');
    resumed.type('quit\n');
    expect((await resumed.ended).status).toBe(0);
    utimesSync(disk, 1, 1);
    expect(await refusal(file)).toMatch(/^2 thunderlan: the disk .* has changed since.*add --revert.*\n$/);
  });

  test.each(['-loadvm x', '--incoming defer'])('%s is refused', async (text) => {
    expect(await thunderlan('run', '--', ...text.split(' '))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('thunderlan ctl save'),
    });
  });
});

test("with the arguments that serve prints, QEMU's own saves and loads are refused", async () => {
  const server = await startServer();
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  const path = scratchPath('stream');
  const qemu = (more: string, input = '') => {
    const script = `exec "$@" -S -display none -monitor stdio ${more} ${server.stdout}`;
    const { child, ended } = start(['sh', '-c', script, '-', command, ...args], { env, stdio: 'pipe' });
    child.stdin.on('error', () => {}).write(`${input}quit\n`);
    return ended;
  };
  const { stdout } = await qemu('', `savevm a\nmigrate file:${path}\nloadvm a\n`);
  expect(stdout.match(/Error: .*thunderlan-ctl-save/g)).toHaveLength(3);
  expect(existsSync(path)).toBe(false);
  for (const option of ['-loadvm a', '-incoming defer'])
    expect(await qemu(option)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('thunderlan-ctl-save'),
    });
  await expect(server.control('save', path)).rejects.toThrow('only a machine that "thunderlan run"');
});
