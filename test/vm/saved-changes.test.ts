/** A save that succeeds can be resumed, and no resume mixes two states of a file. No guest here has a system. */
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { withGuest, type Guest, type GuestOptions } from '../../src/index.ts';
import { askCard } from '../../src/server/control/socket.ts';
import { renameNetdev } from '../../src/vm/saved/network.ts';
import { cli, start } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

vi.setConfig({ testTimeout: 120_000 });

const guestOf = <Result>(options: GuestOptions, work: (guest: Guest) => Promise<Result>) =>
  withGuest({ artifacts: scratchPath(), ...options }, work);

const bare = <Result>(args: string, work: (guest: Guest) => Promise<Result>) =>
  guestOf({ kernel: false, qemuArgs: `-m 8 -nodefaults ${args}`.split(' ') }, work);

const monitor = async (guest: Guest, line: string) =>
  String(await guest.qmp('human-monitor-command', { 'command-line': line }));

const resumed = (resume: string) => guestOf({ resume }, async () => 'resumed').catch(String);

function filled(byte: number, size = 64 << 10) {
  const path = scratchPath('image');
  writeFileSync(path, Buffer.alloc(size, byte));
  return path;
}

/** The save is refused, leaves nothing, and the guest runs on. */
async function expectRefusal(guest: Guest, cause: string | RegExp) {
  const folder = scratchPath();
  await expect(guest.save(join(folder, 'file'))).rejects.toThrow(cause);
  expect(readdirSync(folder)).toEqual([]);
  expect(await guest.qmp('query-status')).toMatchObject({ running: true });
}

describe('a change on the monitor', () => {
  const machine = () =>
    `-usb -device usb-tablet,id=tablet -device usb-kbd -usbdevice mouse -object rng-builtin,id=rng -drive file=${filled(1)},format=raw,id=disk -drive file=${filled(2)},format=raw,id=scratch,snapshot=on`;

  test('stops a save until it is undone', async () => {
    const resume = scratchPath('file');
    await bare(machine(), async (guest) => {
      for (const [change, cause, undo] of [
        [
          `drive_add 0 if=none,id=late,format=raw,file=${filled(3)}`,
          'drive late was added',
          'drive_del late',
        ],
        ['object_add memory-backend-ram,id=more,size=1M', /object more .* was added/, 'object_del more'],
        ['object_del rng', /object rng .* was removed/, 'object_add rng-builtin,id=rng'],
        ['netdev_add user,id=lan,restrict=on', 'network lan was added', 'netdev_del lan'],
        ['migrate_set_capability xbzrle on', 'xbzrle was changed', 'migrate_set_capability xbzrle off'],
        ['block_resize scratch 1M', 'drive scratch was changed', 'block_resize scratch 64K'],
      ] as const) {
        await monitor(guest, change);
        await expectRefusal(guest, cause);
        expect(await monitor(guest, undo)).toBe('');
      }
      // A debugger is no part of the machine.
      await monitor(guest, `gdbserver unix:${scratchPath('gdb')},server=on,wait=off`);
      await guest.save(resume);
    });
    expect(await resumed(resume)).toBe('resumed');
  });

  test.each([
    ['drive_del scratch', /the drive .* was (added|removed)/],
    ['snapshot_blkdev disk TOP', 'the drive disk was changed'],
  ])('such as %s stops it for good', (change, cause) =>
    bare(machine(), async (guest) => {
      await monitor(guest, change.replace('TOP', scratchPath('top')));
      await expectRefusal(guest, cause);
    }),
  );

  test('such as an unplugged device stops it too, however the device was given', () =>
    bare(machine(), async (guest) => {
      const unattached = await guest.qmp('qom-list', { path: '/machine/unattached' });
      const mouse = unattached.find(({ type }) => type === 'child<usb-mouse>').name;
      // The refusal names the first that differs, and these go from the last to the first.
      for (const [id, driver] of [
        [`/machine/unattached/${mouse}`, 'usb-mouse'],
        ['/machine/peripheral-anon/device[0]', 'usb-kbd'],
        ['tablet', 'usb-tablet'],
      ]) {
        await guest.qmp('device_del', { id });
        await expectRefusal(guest, `(${driver}) was removed`);
      }
    }));

  test('that lets the guest go on during a save stops that save alone', () =>
    bare('-m 256', async (guest) => {
      const refusal = expectRefusal(guest, 'told to go on in the middle');
      while ((await guest.qmp('query-migrate')).status === undefined);
      await guest.qmp('cont');
      await refusal;
      await guest.save(scratchPath('file'));
    }));

  test('that swaps two floppies is kept', async () => {
    const [a, b, resume] = [filled(1, 1440 << 10), filled(2, 1440 << 10), scratchPath('file')];
    const qemuArgs = ['-S', ...[a, b].flatMap((file) => ['-drive', `file=${file},format=raw,if=floppy`])];
    const control = scratchPath('control');
    const run = (...args: string[]) =>
      start(cli('run', ...args, '--', '-m', '8', '-display', 'none', '-monitor', 'stdio', ...qemuArgs), {
        stdio: 'pipe',
      });
    const first = run('--control', control);
    await vi.waitFor(() => askCard(control, ['status']), 50_000);
    first.child.stdin.write(`eject floppy1\nchange floppy0 ${b} raw\nchange floppy1 ${a} raw\ninfo status\n`);
    await expect.poll(() => first.output.stdout, { timeout: 50_000 }).toContain('VM status');
    await askCard(control, ['save', resume]);
    await first.ended;
    const second = run('--control', control, '--resume', resume);
    await vi.waitFor(() => askCard(control, ['status']), 50_000);
    second.child.stdin.write('qemu-io floppy0 "read -v 0 4"\nquit\n');
    expect(await second.ended).toMatchObject({ status: 0, stdout: expect.stringContaining('02 02 02 02') });
  });
});

describe('a disk', () => {
  test('that has been moved, replaced or swapped stops a save until it is back', async () => {
    const [a, b, floppy, aside] = [filled(1), filled(2), filled(3), scratchPath('aside')];
    const resume = scratchPath('file');
    const swap = () =>
      [
        [a, aside],
        [b, a],
        [aside, b],
      ].forEach(([from, to]) => renameSync(from, to));
    await bare(`-hda ${a} -hdb ${b} -drive if=floppy`, async (guest) => {
      await monitor(guest, `change floppy0 ${floppy} raw`);
      for (const path of [a, floppy]) {
        const cause = `"${path}" is no longer the file that QEMU has open`;
        renameSync(path, aside);
        await expectRefusal(guest, cause);
        copyFileSync(aside, path);
        await expectRefusal(guest, cause);
        renameSync(aside, path);
      }
      swap();
      await expectRefusal(guest, 'no longer the file');
      swap();
      await guest.save(resume);
    });
    expect(await resumed(resume)).toBe('resumed');
  });

  test('that is a fat: folder must be as the guest was given it', async () => {
    const [folder, resume] = [scratchPath(), scratchPath('file')];
    const [file, late] = [join(folder, 'sub', 'a.txt'), join(folder, 'late')];
    mkdirSync(join(folder, 'sub'));
    writeFileSync(file, 'one');
    await bare(`-drive file=fat:${folder},format=raw,snapshot=on -drive if=floppy`, async (guest) => {
      await expect(guest.save(join(folder, 'sub', 'file'))).rejects.toThrow('using that file or its folder');
      writeFileSync(late, 'late');
      await expectRefusal(guest, 'files have come, gone or changed size');
      rmSync(late);
      await monitor(guest, `change floppy0 fat:floppy:${folder} raw read-only`);
      await expectRefusal(guest, 'eject it first');
      await monitor(guest, 'eject floppy0');
      await guest.save(resume);
    });
    writeFileSync(file, 'two');
    expect(await resumed(resume)).toMatch(/the disk "fat:.*has changed/);
    writeFileSync(file, 'one');
    expect(await resumed(resume)).toBe('resumed');
  });

  test('that is served by NBD is compared too, up to a size', async () => {
    const [path, resume] = [scratchPath('nbd'), scratchPath('file')];
    const served = `-drive if=none,id=small,format=raw,file=${filled(1)} -drive if=none,id=huge,driver=null-co,size=9G`;
    const client = (name: string) =>
      `-drive if=virtio,format=raw,readonly=on,file=nbd:unix:${path}:exportname=${name}`;
    await bare(served, async (server) => {
      await server.qmp('nbd-server-start', { addr: { type: 'unix', data: { path } } });
      for (const name of ['small', 'huge']) await monitor(server, `nbd_server_add ${name}`);
      await bare(client('huge'), (guest) => expectRefusal(guest, 'only up to 8 GiB'));
      await bare(client('small'), (guest) => guest.save(resume));
      expect(await resumed(resume)).toBe('resumed');
      await monitor(server, 'qemu-io small "write -P 7 0 512"');
      expect(await resumed(resume)).toContain('has changed');
    });
  });
});

describe('memory', () => {
  const MEGABYTES = 8 << 20;
  const nvdimm = (path: string, more: string) =>
    `-M nvdimm=on -m 8,slots=1,maxmem=1G -device nvdimm,memdev=p -object memory-backend-file,id=p,size=8M,mem-path=${path},${more}`;

  test.each([
    ['an NVDIMM', (path: string) => nvdimm(path, 'share=on')],
    ['flash', (path: string) => `-drive if=pflash,format=raw,readonly=on,file=${path}`],
  ])('in the file of %s counts as a disk', async (_, args) => {
    const [path, resume] = [filled(1, MEGABYTES), scratchPath('file')];
    await bare(`-S ${args(path)}`, async (guest) => {
      await expect(guest.save(path)).rejects.toThrow('is using that file');
      await guest.save(resume);
    });
    expect(await resumed(resume)).toBe('resumed');
    writeFileSync(path, Buffer.alloc(MEGABYTES, 2));
    expect(await resumed(resume)).toMatch(/the disk .* has changed/);
  });

  test.each([
    '-mem-path ram',
    '-object memory-backend-file,id=m,size=8M,share=on,mem-path=ram -M memory-backend=m',
  ])('with %s is resumed on the same file or a new one, and on no other', async (args) => {
    const cwd = scratchPath();
    const [ram, control, file] = ['ram', 'control', 'file'].map((name) => join(cwd, name));
    const machine = `--control control -- -S -m 8 -nodefaults -display none ${args}`.split(' ');
    const saveTo = async (path: string) => {
      await vi.waitFor(() => askCard(control, ['status']), 50_000);
      await askCard(control, ['save', path]);
    };
    const first = start(cli('run', ...machine), { cwd });
    await expect(saveTo(ram)).rejects.toThrow('is using that file');
    await saveTo(file);
    await first.ended;
    writeFileSync(ram, Buffer.alloc(MEGABYTES, 2));
    const resume = () => start(cli('run', '--resume', 'file', ...machine), { cwd });
    expect(await resume().ended).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('"ram" has changed'),
    });
    rmSync(ram);
    resume();
    expect(await vi.waitFor(() => askCard(control, ['status']), 50_000)).toMatchObject({ connected: true });
  });

  test('that the guest has cleared does not show its file again', async () => {
    const [path, resume, qtest] = [filled(1, MEGABYTES), scratchPath('file'), scratchPath('qtest')];
    const peek = (guest: Guest) =>
      monitor(guest, 'xp /1bx 0x100000000').then((text) => text.trim().slice(-4));
    await bare(
      `-S ${nvdimm(path, 'share=off')} -qtest unix:${qtest},server=on,wait=off -qtest-log none -accel tcg`,
      async (guest) => {
        expect(await peek(guest)).toBe('0x01');
        const socket = connect(qtest).end('memset 0x100000000 4096 0\n');
        await expect.poll(() => peek(guest)).toBe('0x00');
        socket.destroy();
        await guest.save(resume);
      },
    );
    expect(await guestOf({ resume }, peek)).toBe('0x00');
  });

  test.each([
    ['readonly=on', 'could not load'],
    ['share=on,discard-data=on', 'would empty the file'],
  ])('with %s could not be resumed, and is not saved', (more, cause) =>
    bare(`-object memory-backend-file,id=p,size=64K,mem-path=${filled(1)},${more}`, (guest) =>
      expectRefusal(guest, cause),
    ),
  );

  test('that the guest never touched stays unallocated, at the save and at the resume', async () => {
    const resume = scratchPath('file');
    const megabytes = async (guest: Guest) => {
      const [{ 'thread-id': thread }] = await guest.qmp('query-cpus-fast');
      const links = readdirSync(`/proc/${thread}/fd`).map((fd) => `/proc/${thread}/fd/${fd}`);
      return (
        statSync(
          links.find((link) => existsSync(link) && readlinkSync(link).includes('memory-backend-memfd')),
        ).blocks / 2048
      );
    };
    const options = { kernel: false as const, memory: '256' };
    await guestOf(options, async (guest) => {
      await guest.waitForScreen(/No bootable device/);
      await guest.save(resume);
      expect(await megabytes(guest)).toBeLessThan(64);
    });
    await guestOf({ resume }, async (guest) => {
      expect(await megabytes(guest)).toBeLessThan(64);
      await guest.waitForScreen(/No bootable device/);
    });
  });
});

describe("the card's network", () => {
  test.each([
    ['user,smb=.,tftp=a,,b', 'type=user,smb=/old place/.,tftp=/old place/a,,b'],
    [
      '{"type":"stream","addr":{"type":"unix","path":"s"}}',
      'type=stream,addr.type=unix,addr.path=/old place/s',
    ],
    ['dgram,local.path=a,remote.path=/b', 'type=dgram,local.path=/old place/a,remote.path=/b'],
    ['hostfwd=unix:s-:22,hostfwd=::2-:2', 'hostfwd=unix:/old place/s-:22,hostfwd=::2-:2'],
    ['guestfwd=::1-unix:s', 'guestfwd=::1-unix:/old place/s'],
    ['guestfwd=::1-cmd:./serve -x', "guestfwd=::1-cmd:env -C '/old place/.' ./serve -x"],
    ["guestfwd=::1-cmd:env -C 'a b' ./serve", "guestfwd=::1-cmd:env -C '/old place/a b' ./serve"],
    ['user,smb=/share,bootfile=x', 'user,smb=/share,bootfile=x'],
  ])('%s means the same from another folder', (saved, here) => {
    expect(renameNetdev(saved, (path) => (path.startsWith('/') ? path : `/old place/${path}`))).toBe(here);
  });

  test('keeps its folders and sockets when it is resumed elsewhere', async () => {
    const [cwd, resume, control] = [scratchPath(), scratchPath('file'), scratchPath('control')];
    mkdirSync(join(cwd, 'boot'));
    const netdev = 'user,tftp=boot,hostfwd=unix:first-:22,hostfwd=unix:gone-:23';
    const run = start(
      cli('run', '--netdev', netdev, '--control', control, '--', '-m', '8', '-display', 'none'),
      { cwd },
    );
    await vi.waitFor(() => askCard(control, ['forward', 'add', 'unix:added-:24']), 50_000);
    await askCard(control, ['forward', 'remove', 'unix:gone']);
    await askCard(control, ['save', resume]);
    await run.ended;
    expect(readdirSync(cwd)).toEqual(['boot']);
    expect(await guestOf({ resume }, async () => readdirSync(cwd))).toEqual(['added', 'boot', 'first']);
  });
});
