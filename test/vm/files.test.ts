import {
  existsSync,
  linkSync,
  mkdirSync,
  openSync,
  closeSync,
  readFileSync,
  readdirSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { withGuest } from '../../src/index.ts';
import { askCard } from '../../src/server/control/socket.ts';
import { refuseOverwrites } from '../../src/vm/files.ts';
import { notepadDisk } from '../support/boot-sector.ts';
import { cli, start, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

/** As much of a qcow2 image as names its backing file. */
function overlayOn(backing: string) {
  const image = Buffer.alloc(1024);
  image.write('QFI\xfb', 'latin1');
  image.writeUInt32BE(512, 12);
  image.writeUInt32BE(image.write(backing, 512), 16);
  return image;
}

/** A folder with the file `in/d.img`, and several ways to reach it. */
function folderOfDisks() {
  const at = scratchPath();
  mkdirSync(`${at}/in/deep`, { recursive: true });
  const files = {
    'in/d.img': 'precious',
    'in/middle.qcow2': overlayOn('d.img'),
    'top.qcow2': overlayOn('in/middle.qcow2'),
    'json.qcow2': overlayOn(`json:{"file":{"filename":"${at}/in/d.img"}}`),
    'loop.qcow2': overlayOn('loop.qcow2'),
    'disk.vmdk': 'createType="monolithicFlat"\nRW 1 FLAT "in/d.img" 0\n',
    'pc.cfg': `[drive "d"]\n  file = "${at}/top.qcow2"\n`,
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(at, name), content);
  linkSync(`${at}/in/d.img`, `${at}/a,b`);
  symlinkSync('in/d.img', `${at}/soft`);
  symlinkSync('in/deep', `${at}/down`);
  symlinkSync('new', `${at}/dangling`);
  return at;
}

describe('the rule', () => {
  test.each([
    '@/in/d.img',
    '-S @/in/d.img',
    '-hda @/a,b',
    '--cdrom file:@/soft',
    '-drive if=ide,file=@/a,,b',
    '-drive file=blkdebug:@/rules:@/soft',
    '-blockdev driver=raw,file.driver=file,file.filename=@/soft',
    '-blockdev {"driver":"raw","file":{"filename":"@/soft"}}',
    '-hda json:{"file":{"filename":"@/soft"}}',
    '-set drive.d.file=@/soft',
    '-hda @/top.qcow2',
    '-hda @/json.qcow2',
    '-hda @/disk.vmdk',
    '-readconfig @/pc.cfg',
    '-kernel @/soft',
    '-initrd @/other,@/soft',
    '-L @/in -bios d.img',
    '-option-rom @/soft,bootindex=1',
    '-object memory-backend-file,id=m,mem-path=@/soft',
    '-fda fat:floppy:rw:@/in',
    '-serial file:@/soft',
    '-nic user,tftp=@/in,bootfile=d.img',
  ])('a file of %s is no output, by any path', (text) => {
    const at = folderOfDisks();
    const qemuArgs = text.split(' ').map((arg) => arg.replaceAll('@', at));
    for (const name of ['in/d.img', 'a,b', 'soft', 'down/../d.img'])
      expect(() => refuseOverwrites({ qemuArgs, outputs: { '--junit': `${at}/${name}` } })).toThrow(
        "QEMU's arguments and --junit name the same file",
      );
    refuseOverwrites({ qemuArgs, outputs: { '--junit': `${at}/report.xml` } });
  });

  test('a file that is yet to be made has one use too', () => {
    const at = folderOfDisks();
    const cards = [{ pcap: `${at}/new`, trace: `${at}/dangling` }];
    expect(() => refuseOverwrites({ cards })).toThrow('--pcap and --trace name the same file');
    const inFolder = { qemuArgs: ['-hda', `fat:${at}/in`], cards: [{ trace: `${at}/down/new` }] };
    expect(() => refuseOverwrites(inFolder)).toThrow('--trace is in a folder that QEMU makes a disk of');
  });

  test('a word that is no path, a device, a shared input and a chain that loops stop nothing', () => {
    const at = folderOfDisks();
    const rom = `${at}/soft`;
    const cards = [
      { rom, trace: 'pc', pcap: '/dev/null' },
      { rom, trace: 'test', pcap: '/dev/null' },
    ];
    const qemuArgs = ['-M', 'pc', '-name', 'test', '-drive', `id=test,file=${at}/loop.qcow2`];
    expect(() => refuseOverwrites({ cards, qemuArgs })).not.toThrow();
    expect(() => refuseOverwrites({ cards, outputs: { '--lcov': rom } })).toThrow(
      '--rom of card 1 and --lcov',
    );
  });
});

describe('run', { timeout: 120_000 }, () => {
  const IDLE = ['-S', '-m', '8', '-display', 'none'];

  test('a capture is not written over a disk, also one that only the running QEMU can tell of', async () => {
    const disk = notepadDisk('d.img');
    const before = readFileSync(disk);
    const named = await thunderlan('run', '--pcap', disk, '--', ...IDLE, '-hda', disk, '-snapshot');
    expect(named).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("QEMU's arguments and --pcap"),
    });

    const fd = openSync(disk, 'r');
    onTestFinished(() => closeSync(fd));
    const opened = start(cli('run', '--trace', disk, '--', ...IDLE), { stdio: [fd, 'pipe', 'pipe'] });
    expect(await opened.ended).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('the running QEMU and --trace'),
    });
    expect(readFileSync(disk).equals(before)).toBe(true);
  });

  /** Saves a machine, and sends signals while the save waits for a QEMU that stands still. */
  async function interruptedSave(args: string[], signal: NodeJS.Signals, toQemu: boolean) {
    const [control, pidFile, file] = ['control', 'pid', 'saved'].map((name) => scratchPath(name));
    const qemuArgs = [...IDLE, ...args, '-pidfile', pidFile];
    const run = start(cli('run', '--control', control, '--', ...qemuArgs, '-monitor', 'stdio'), {
      stdio: 'pipe',
    });
    run.child.stdin.write('info status\n');
    await expect.poll(() => run.output.stdout, { timeout: 50_000 }).toContain('VM status');
    const qemu = Number(readFileSync(pidFile, 'utf8'));
    process.kill(qemu, 'SIGSTOP');
    const saving = askCard(control, ['save', file]).catch(() => {});
    for (let turn = 0; turn < 3; turn++) await askCard(control, ['status']);
    run.child.kill(signal);
    if (toQemu) process.kill(qemu, signal);
    process.kill(qemu, 'SIGCONT');
    await saving;
    return { ...(await run.ended), file, qemuArgs: [...qemuArgs, '-monitor', 'stdio'] };
  }

  test('a save outlasts a signal and is named; a run that does not start leaves recordings as they were', async () => {
    const disk = notepadDisk('d.img');
    const { status, stderr, file, qemuArgs } = await interruptedSave(['-hda', disk], 'SIGTERM', false);
    expect({ status, stderr }).toEqual({
      status: 0,
      stderr: expect.stringContaining(`The machine is saved in ${file}`),
    });

    const [trace, pcap, eeprom] = ['trace', 'pcap', 'eeprom'].map((name) => scratchPath(name));
    const earlier = 'earlier'.repeat(100_000);
    writeFileSync(trace, earlier);
    writeFileSync(disk, 'changed', { flag: 'r+' });
    for (const [refusal, ...args] of [
      ['has changed since', '--resume', file, '--', ...qemuArgs],
      ['QEMU ended with status 1', '--eeprom', eeprom, '--', ...IDLE, '-hda', `${disk}.missing`],
    ]) {
      expect((await thunderlan('run', '--trace', trace, '--pcap', pcap, ...args)).stderr).toContain(refusal);
      expect([readFileSync(trace, 'utf8') === earlier, existsSync(pcap), existsSync(eeprom)]).toEqual([
        true,
        false,
        false,
      ]);
    }

    const run = start(cli('run', '--trace', trace, '--', ...IDLE, '-monitor', 'stdio'), { stdio: 'pipe' });
    run.child.stdin.write('quit\n');
    expect((await run.ended).status).toBe(0);
    // QEMU reads the card's identity before it answers on any monitor.
    expect((await thunderlan('trace', 'show', trace, '--only', 'config')).stdout).toMatch(/0e11/i);
    expect((await thunderlan('trace', 'replay', trace)).status).toBe(0);
  });

  test('a save outlasts Ctrl-C, which a terminal sends to QEMU too', async () => {
    const { status, stderr, file } = await interruptedSave([], 'SIGINT', true);
    expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining(`saved in ${file}`) });
  });

  test('a save that a signal cuts short by ending QEMU is reported, and leaves no file', async () => {
    const { status, stderr, file } = await interruptedSave([], 'SIGTERM', true);
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining('was not saved') });
    expect(readdirSync(join(file, '..'))).toEqual([]);
  });
});

test("neither a test's screenshot nor its save replaces a file that QEMU opened later", () =>
  withGuest({ kernel: false, artifacts: scratchPath() }, async (guest) => {
    const filename = notepadDisk();
    await guest.qmp('blockdev-add', { driver: 'file', 'node-name': 'late', filename });
    await expect(guest.screenshot(filename)).rejects.toThrow('the running QEMU and the screenshot');
    await expect(guest.save(filename)).rejects.toThrow('the machine is using that file');
  }));
