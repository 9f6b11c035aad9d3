import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { homedir } from 'node:os';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { askCard } from '../../src/server/control/socket.ts';
import { notepadDisk } from '../support/boot-sector.ts';
import { cli, start, startServer, succeed } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';
import { lookAt } from '../support/tab.ts';

const FLOPPY = 1440 << 10;
const eventually = (look: () => unknown) => expect.poll(look, { timeout: 50_000 });

async function machine(cwd: string, options: string[], qemu: string) {
  const control = scratchPath('control');
  const run = start(cli('run', '--control', control, ...options, '--', '-m', '8', ...qemu.split(' ')), {
    cwd,
    stdio: 'pipe',
  });
  await eventually(() => run.output.stderr).toContain('Inspector: ');
  const ask = (...words: string[]) => askCard(control, words);
  return {
    ...run,
    ask,
    control,
    url: /Inspector: (\S+)/.exec(run.output.stderr)[1],
    state: async () => (await ask('status')).machine,
    /** A BIOS fails the first access after a change of floppy. */
    answers: (key: string, mark: string) =>
      eventually(() => (run.child.stdin.write(key), run.output.stdout.slice(-2))).toBe(`>${mark}`),
  };
}

function floppy(path: string, mark: string) {
  const disk = readFileSync(notepadDisk('floppy', FLOPPY));
  disk.write(mark, 512);
  writeFileSync(path, disk);
  return path;
}

test('ctl changes a floppy, and the machine is saved and resumed with it', async () => {
  const cwd = scratchPath();
  floppy(`${cwd}/one.img`, '1');
  const second = floppy(`${cwd}/two,2.img`, '2');
  const qemu = '-serial stdio -drive if=floppy,format=raw,file=one.img';
  const first = await machine(cwd, ['--netdev', 'none'], qemu);
  await first.answers('?', '1');
  await succeed(cli('ctl', '--control', first.control, 'insert', 'floppy0', 'two,2.img'), { cwd });
  await first.answers('?', '2');
  await first.answers('w', 'w');
  await first.ask('pause');
  expect(await succeed(cli('ctl', '--control', first.control, 'status'), { cwd })).toMatch(
    /guest +paused\n[^]*floppy0 +two,2.img\n/,
  );
  await first.ask('continue');
  await first.ask('save', `${cwd}/saved`);
  expect([(await first.ended).status, readFileSync(second, 'latin1')[512]]).toEqual([0, 'w']);

  const resumed = await machine(cwd, ['--resume', 'saved'], qemu);
  expect((await resumed.state()).drives).toContainEqual({
    name: 'floppy0',
    medium: 'two,2.img',
    readOnly: false,
  });
  await resumed.answers('?', 'w');
  await resumed.ask('insert', 'floppy0', `${cwd}/one.img`);
  await resumed.ask('reset');
  await resumed.answers('?', '1');
  await resumed.ask('power', 'off');
  expect((await resumed.ended).status).toBe(0);
});

test('an image is never probed, and what cannot be inserted is refused with its cure', async () => {
  const cwd = scratchPath();
  const { ask, state, url } = await machine(cwd, ['--netdev', 'none'], '-S -fdb null-co://');
  const mediumIn = async (drive: string) => (await state()).drives.find(({ name }) => name === drive);
  // The start of a qcow2 header, which QEMU would refuse if it took it for one.
  writeFileSync(`${cwd}/odd.img`, Buffer.concat([Buffer.from('QFI\xfb\0\0\0\x03', 'latin1')], FLOPPY));
  await ask('insert', 'floppy0', `${cwd}/odd.img`);
  expect(await mediumIn('floppy0')).toMatchObject({ medium: 'odd.img', readOnly: false });

  writeFileSync(`${cwd}/cd.iso`, Buffer.alloc(5 << 20));
  await succeed(['mkfifo', `${cwd}/pipe`]);
  for (const [words, cure] of [
    [`insert a: ${cwd}/odd.img`, /use .*floppy0/],
    [`insert floppy0 ${cwd}/none`, 'ENOENT; check its name'],
    [`insert floppy0 ${cwd}/pipe`, 'is no file'],
    [`insert floppy0 ${cwd}/cd.iso`, 'choose a CD drive'],
    [`insert floppy0 ${cwd}/disk.qcow2`, 'only raw images'],
    [`insert floppy1 ${cwd}/odd.img`, 'another drive or program has it'],
    ['insert floppy0', 'use insert DRIVE FILE'],
    ['power on', 'use power off'],
    ['reset now', 'use reset'],
  ] as const)
    await expect(ask(...words.split(' '))).rejects.toThrow(cure);
  expect(await mediumIn('floppy0')).toMatchObject({ medium: 'odd.img' });

  chmodSync(floppy(`${cwd}/kept.img`, 'k'), 0o444);
  await ask('insert', 'floppy0', `${cwd}/kept.img`);
  await ask('insert', 'ide1-cd0', `${cwd}/cd.iso`);
  expect([await mediumIn('floppy0'), await mediumIn('ide1-cd0')]).toMatchObject([
    { readOnly: true },
    { readOnly: true },
  ]);
  await ask('eject', 'ide1-cd0');
  expect((await mediumIn('ide1-cd0')).medium).toBeUndefined();

  const post = async (path: string, headers: object, body = '') => {
    const sent = request(new URL(path, url), { method: 'POST', headers: { ...headers } }).on(
      'error',
      () => {},
    );
    sent.write(body);
    return text((await once(sent, 'response'))[0]).finally(() => sent.destroy());
  };
  expect([
    await post('upload?drive=ide1-cd0&name=big.iso', { 'Content-Length': 2 ** 30 + 1 }),
    await post('upload?drive=ide1-cd0&name=endless.iso', {}, 'x'),
    await post('type', { 'Content-Length': 1001 }, 'x'.repeat(1001)),
    await post('type', { 'Content-Length': 1 }, 'x'),
  ]).toEqual(
    ['at most 1024 MiB', 'at most 1024 MiB', 'at most 1000', 'is paused'].map((part) =>
      expect.stringContaining(part),
    ),
  );
});

test.each(['-snapshot', '-drive if=floppy,format=raw,file=first.img,readonly=on'])(
  'under %s, no inserted image is written to',
  async (qemu) => {
    const cwd = scratchPath();
    floppy(`${cwd}/first.img`, '1');
    const { ask, state } = await machine(cwd, ['--netdev', 'none'], `-S ${qemu}`);
    await ask('insert', 'floppy0', floppy(`${cwd}/next.img`, '2'));
    expect((await state()).drives).toContainEqual({ name: 'floppy0', medium: 'next.img', readOnly: true });
  },
);

test('a save that a floppy prevents names it, and works once it is ejected', async () => {
  const cwd = scratchPath();
  mkdirSync(`${cwd}/shared`);
  const { ask, ended } = await machine(
    cwd,
    ['--netdev', 'none'],
    '-S -drive if=floppy,format=raw,file=fat:floppy:rw:shared',
  );
  await expect(ask('save', `${cwd}/saved`)).rejects.toThrow(
    /: "shared" in floppy0 is a vvfat disk.*eject it first$/,
  );
  await ask('eject', 'floppy0');
  await ask('save', `${cwd}/saved`);
  expect((await ended).status).toBe(0);
});

test('the page saves in the home folder if QEMU has made a disk of the working one', async () => {
  const { url } = await machine(
    scratchPath(),
    ['--netdev', 'none'],
    '-S -drive if=floppy,file=fat:floppy:.,readonly=on',
  );
  expect((await lookAt(url)).saveFolder).toBe(homedir());
});

test('a folder that is not there is refused, and a card without its machine has no power to work', async () => {
  const { status, stderr } = await start(cli('run', '--images', scratchPath('none'), '--', '-S')).ended;
  expect([status, stderr]).toEqual([2, expect.stringContaining('--images: cannot list')]);
  await expect((await startServer()).control('reset')).rejects.toThrow('"thunderlan run"');
});
