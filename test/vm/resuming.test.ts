/** `run --resume FILE` is enough, wherever the files have gone, and a save stays a point to go back to. */
import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { withGuest, type Guest } from '../../src/index.ts';
import { askCard } from '../../src/server/control/socket.ts';
import { renamePaths } from '../../src/vm/qemu/paths.ts';
import { withArguments } from '../../src/vm/saved/arguments.ts';
import { copyDisks } from '../../src/vm/saved/copies.ts';
import { Draft, openSaved } from '../../src/vm/saved/file.ts';
import { locate } from '../../src/vm/saved/locate.ts';
import { notepadDisk } from '../support/boot-sector.ts';
import { cli, namespace, start, thunderlan } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

vi.setConfig({ testTimeout: 120_000 });

const PATIENCE = { timeout: 50_000 };
const CONSOLE = '-m 8 -display none -serial stdio';
const noteOn = (disk: string) => readFileSync(disk, 'latin1')[512];

/** A run of the notepad. */
function run(args: string, cwd = scratchPath(), wrapper: string[] = []) {
  const control = scratchPath('control');
  const command = [...wrapper, ...cli('run', '--control', control, ...args.split(' '))];
  const { child, output, ended } = start(command, { cwd, stdio: 'pipe' });
  const shows = (text: string) => expect.poll(() => output.stdout + output.stderr, PATIENCE).toContain(text);
  const ask = (...words: string[]) => askCard(control, words);
  const type = async (keys: string, answer: string) => {
    // The card answers once the machine is loaded, which would drop earlier keys.
    await vi.waitFor(() => ask('status').catch(() => Promise.reject(new Error(output.stderr))), PATIENCE);
    child.stdin.write(keys);
    await shows(answer);
  };
  const save = async (path: string) => {
    await ask('save', path);
    expect((await ended).status).toBe(0);
    return output.stderr;
  };
  return { ended, control, shows, ask, type, save, stop: () => (child.kill(), ended) };
}

/** A folder with a save, and a disk that held "a" then. */
async function savedFolder(args = '-hda disk.img') {
  const folder = dirname(notepadDisk('disk.img'));
  const first = run(`-- ${CONSOLE} ${args}`, folder);
  await first.shows('>0');
  await first.type('a', '>a');
  await first.save(join(folder, 'save'));
  return { folder, save: join(folder, 'save'), disk: join(folder, 'disk.img') };
}

/** An empty qcow2 image of 1 MiB with clusters of 64 KiB, on a raw backing file. */
function writeOverlay(path: string, backing: string) {
  const image = Buffer.alloc(4 << 16);
  image.write('514649fb00000002', 'hex');
  const fields = { 12: 512, 16: backing.length, 20: 16, 28: 1 << 20, 36: 1, 44: 3 << 16, 52: 1 << 16, 56: 1 };
  for (const [at, value] of Object.entries(fields)) image.writeUInt32BE(value, Number(at));
  image.write('e2792aca00000003726177', 72, 'hex');
  image.write(backing, 512);
  image.writeUInt32BE(2 << 16, (1 << 16) + 4);
  image.write('0001'.repeat(4), 2 << 16, 'hex');
  writeFileSync(path, image);
}

describe('run --resume', () => {
  test('takes the files of a folder that was copied and moved, however they were named', async () => {
    const root = scratchPath();
    const [old, copy, last] = ['old', 'copy', 'last'].map((name) => join(root, name));
    for (const name of ['saves', 'share']) mkdirSync(join(old, name), { recursive: true });
    copyFileSync(notepadDisk(), join(old, 'base.img'));
    writeOverlay(join(old, 'top.qcow2'), join(old, 'base.img'));
    writeFileSync(join(old, 'rom'), Buffer.alloc(2048));
    for (const name of ['one.img', 'two.img']) writeFileSync(join(old, name), Buffer.alloc(1440 << 10));
    writeFileSync(join(old, 'pc.cfg'), `[drive "disk"]\n  file = "${old}/top.qcow2"\n`);
    const card = `--eeprom ${old}/eeprom --rom rom --netdev user,smb=${old}/share`;
    const first = run(`${card} -- ${CONSOLE} -readconfig pc.cfg -fda one.img`, old);
    await first.shows('>0');
    await first.type('a', '>a');
    await first.ask('insert', 'floppy0', join(old, 'two.img'));
    expect(await first.save(join(old, 'saves/pc'))).toContain(
      `\n  thunderlan run --resume ${old}/saves/pc --control ${first.control}\n`,
    );

    cpSync(old, copy, { recursive: true });
    for (const name of ['rom', 'pc.cfg', 'one.img']) rmSync(join(copy, name));
    const before = readFileSync(join(old, 'top.qcow2'));
    writeFileSync(join(old, 'base.img'), 'another disk by now');
    const second = run(`--resume ${copy}/saves/pc`, old);
    await second.type('?b', '>a>b');
    await second.save(join(copy, 'saves/pc'));
    expect(readFileSync(join(old, 'top.qcow2')).equals(before)).toBe(true);
    const { cards, drives } = await openSaved(join(copy, 'saves/pc'));
    expect(cards[0].options).toMatchObject({
      eeprom: `${copy}/eeprom`,
      netdev: `type=user,smb=${copy}/share`,
    });
    expect(drives.flatMap(({ files }) => files.map(({ path }) => dirname(path)))).toEqual([copy, copy, copy]);

    rmSync(old, { recursive: true });
    renameSync(copy, last);
    const third = run(`--resume ${last}/saves/pc`);
    await third.type('?c', '>b>c');
    await third.stop();
    await run(`--resume ${last}/saves/pc --revert`).type('?', '>b');
  });

  test.each([
    '-hda DIR/top',
    '-blockdev driver=file,node-name=f,filename=DIR/top -blockdev {"driver":"qcow2","node-name":"d","file":"f"} -device ide-hd,drive=d',
  ])('finds the backing file of %s in a moved folder, with the same arguments again', async (text) => {
    const [folder, moved] = [dirname(notepadDisk('base')), scratchPath('moved')];
    writeOverlay(join(folder, 'top'), join(folder, 'base'));
    const args = `-- ${CONSOLE} ${text.replace('DIR', folder)}`;
    const first = run(args);
    await first.shows('>0');
    await first.save(join(folder, 'save'));
    renameSync(folder, moved);
    await run(`--resume ${moved}/save ${args}`).type('?', '>0');
  });

  test('takes another monitor and serial port, and a disk that is named anew', async () => {
    const { save, disk } = await savedFolder();
    const other = run(`--resume ${save} -- -serial null -monitor stdio`);
    await other.type('info chardev\n', 'serial0: filename=null');
    await other.stop();
    const elsewhere = scratchPath('other.img');
    renameSync(disk, elsewhere);
    expect(await thunderlan('run', '--resume', save)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`disk "${disk}" is missing`),
    });
    await run(`--resume ${save} -- ${CONSOLE} -hda ${elsewhere}`).type('?', '>a');
  });
});

describe("a save's copy of a disk", () => {
  test('is where --revert starts from, and the disk stays as it is', async () => {
    const { folder, save, disk } = await savedFolder();
    const second = run(`--resume ${save}`);
    await second.type('b', '>b');
    await second.stop();
    expect((await thunderlan('run', '--resume', save)).stderr).toContain('add --revert');

    for (const [number, byte] of [
      [1, 'c'],
      [2, 'd'],
    ]) {
      const reverted = run(`--resume ${save} --revert`);
      await reverted.type(`?${byte}`, `>a>${byte}`);
      await reverted.shows(`mv ${folder}/disk.reverted-${number}.img ${disk}\n`);
      await reverted.stop();
    }
    expect(
      ['disk', 'disk.reverted-1', 'disk.reverted-2'].map((name) => noteOn(`${folder}/${name}.img`)),
    ).toEqual(['b', 'c', 'd']);

    const bytes = readFileSync(save);
    bytes[(await openSaved(save)).drives[0].files[0].copy.offset] ^= 1;
    writeFileSync(save, bytes);
    expect((await thunderlan('run', '--resume', save, '--revert')).stderr).toContain('is damaged');
    expect(existsSync(`${folder}/disk.reverted-3.img`)).toBe(false);
  });

  test('stands in for a changed disk in a test, and goes on into its saves', async () => {
    const [disk, first, second] = [notepadDisk('disk'), scratchPath('first'), scratchPath('second')];
    const read = async (guest: Guest) => (guest.type('?'), (await guest.waitForConsole(/>(.)/))[1]);
    const artifacts = scratchPath();
    truncateSync(disk, 1 << 30);
    await withGuest({ artifacts, kernel: false, memory: '8', qemuArgs: ['-hda', disk] }, async (guest) => {
      await guest.waitForConsole(/>0/);
      await guest.save(first);
      guest.type('z');
      await guest.waitForConsole(/>z/);
    });
    expect(statSync(first).blocks * 512).toBeLessThan(32 << 20);
    await withGuest({ artifacts, resume: first }, async (guest) => {
      expect(await read(guest)).toBe('0');
      await guest.save(second);
    });
    expect(await withGuest({ artifacts, resume: second }, read)).toBe('0');
  });

  test('is not made of a disk that the guest does not write to', async () => {
    const { save } = await savedFolder('-hda disk.img -snapshot');
    expect((await openSaved(save)).drives[0].files).toEqual([
      expect.not.objectContaining({ copy: expect.anything() }),
    ]);
  });

  test('is left out if there is no room, which the save says, and --revert too', async () => {
    const [disk, small] = [notepadDisk('disk'), scratchPath()];
    appendFileSync(disk, randomBytes(48 << 20));
    const inside = await namespace(`mount -t tmpfs -o size=32m none ${small}`);
    const first = run(`-- ${CONSOLE} -hda ${disk}`, undefined, inside);
    await first.shows('>0');
    expect(await first.save(join(small, 'save'))).toContain(
      `no copy of the disk "${disk}", since there is no room`,
    );
    expect((await run(`--resume ${small}/save --revert`, undefined, inside).ended).stderr).toContain(
      'has no copy',
    );
    await run(`--resume ${small}/save`, undefined, inside).type('?', '>0');
  });

  test('is left out past a size, which zeros do not count towards', async () => {
    const [path, draft] = [notepadDisk(), new Draft(scratchPath('save'))];
    onTestFinished(() => draft.remove());
    const drives = [{ medium: { readOnly: false }, files: [{ path }], layers: [{ path }] }] as never;
    expect(await copyDisks(drives, draft, [], 2 ** -14)).toEqual([]);
    appendFileSync(path, 'more');
    expect(await copyDisks(drives, draft, [], 2 ** -14)).toEqual([
      expect.stringContaining('holds more than'),
    ]);
  });
});

describe("a save's arguments", () => {
  const machine = (args: string, more = {}) =>
    ({ args: args.split(' '), config: [], drives: [], cards: [], ...more }) as never;

  test.each([
    '@a -snapshot -cdrom @b -fda fat:floppy:rw:@c -kernel @k -append path=x -hdb nbd:host:1',
    '-drive file=@a,,b,if=none,id=a -drive file.filename=@c,backing.file.filename=@d',
    '-blockdev {"driver":"raw","file":"node"} -blockdev {"file":{"filename":"@a"}} -hda json:{"file.filename":"@b"}',
    '-serial file:@log -monitor unix:@m,server=on -vnc :1 -chardev socket,id=a,path=@s -device e1000,romfile=',
  ])('name files at each @ of %s', (text) => {
    expect(renamePaths(text.replaceAll('@', '').split(' '), (path) => `@${path}`).join(' ')).toBe(text);
  });

  test.each([
    ['-display curses', '-m 8 -serial null -serial pty -s -display curses'],
    ['-serial stdio -gdb tcp::1 -S', '-m 8 -nographic -serial stdio -serial pty -gdb tcp::1 -S'],
    ['-m 8 -serial vc -serial vc', '-m 8 -serial vc -serial vc'],
  ])('take %s', (given, all) => {
    expect(
      withArguments(machine('-m 8 -nographic -serial null -serial pty -s'), given.split(' ')).args.join(' '),
    ).toBe(all);
  });

  test.each(['-m 16', '-smp 2', '-m 8 -vga cirrus', '-serial none', '-serial vc -serial vc', 'disk'])(
    'refuse %s',
    (given) => expect(() => withArguments(machine('-m 8'), given.split(' '))).toThrow('arguments differ'),
  );

  test('stay with their files if the save alone moves, and follow no link back to an original', () => {
    const root = scratchPath();
    const [old, other] = [join(root, 'a/vm'), join(root, 'b/vm')];
    for (const folder of [old, other]) mkdirSync(folder, { recursive: true });
    writeFileSync(join(old, 'real'), '');
    symlinkSync(join(old, 'real'), join(old, 'disk'));
    const saved = machine('-hda disk -virtfs local,path=..', { folder: old, savedIn: old });
    expect(locate(saved, other).args.join(' ')).toBe(`-hda ${old}/disk -virtfs local,path=${root}/a`);
    cpSync(old, other, { recursive: true });
    expect(locate(saved, other).args.join(' ')).toBe(`-hda ${other}/real -virtfs local,path=${root}/a`);
  });
});
