import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { askCard } from '../../src/server/control/socket.ts';
import { cli, start } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

const MACHINE =
  '-M pc-i440fx-10.1,acpi=off -accel tcg -m 2 -nodefaults -global apic.vapic=off -bios bios -drive file=disk,format=raw,snapshot=on -display none -serial mon:stdio';

/*
 * The sample has --board olicom-2326 --addr 9 --netdev none, and firmware of our own, which is in its memory: it maps
 * the card at C000h, writes "A" to DIO_ADR, and prints DIO_ADR whenever a key comes. Before the save, the disk's first
 * sector was filled with 07h and `fault crc 3` was armed.
 */
test.each([
  ['its arguments', true],
  ['no arguments, from another folder', false],
])('a machine of version 1 resumes with %s, and has its card and its overlay', async (_, isGiven) => {
  const cwd = scratchPath();
  writeFileSync(join(cwd, 'machine'), gunzipSync(readFileSync('test/samples/v1.machine.gz')));
  for (const name of ['bios', 'disk']) writeFileSync(join(cwd, name), Buffer.alloc(64 << 10));
  const args = isGiven ? ['--', ...MACHINE.split(' ')] : [];
  const command = cli('run', '--resume', join(cwd, 'machine'), '--control', join(cwd, 'control'), ...args);
  const { child, output, ended } = start(command, { cwd: isGiven ? cwd : '/', stdio: 'pipe' });
  expect(await vi.waitFor(() => askCard(join(cwd, 'control'), ['status']), 50_000)).toMatchObject({
    board: 'olicom-2326',
    faults: { crc: 3 },
  });
  child.stdin.write('x');
  await expect.poll(() => output.stdout, { timeout: 50_000 }).toBe('A');
  child.stdin.write('\x01cqemu-io ide0-hd0 "read -v 0 4"\nquit\n');
  expect(await ended).toEqual({ status: 0, stdout: expect.stringContaining('07 07 07 07'), stderr: '' });
});

/* The sample has --netdev none and firmware of zeros. Its memory file and its disk held 07h, and its folder a file "a" of "one". */
test('a machine that was saved in version 2 resumes, and knows its memory file, its folder and its disk', async () => {
  const cwd = scratchPath();
  mkdirSync(join(cwd, 'folder'));
  writeFileSync(join(cwd, 'machine'), gunzipSync(readFileSync('test/samples/v2.machine.gz')));
  writeFileSync(join(cwd, 'bios'), Buffer.alloc(64 << 10));
  const resume = (memory: number, text: string, ...more: string[]) => {
    writeFileSync(join(cwd, 'memory'), Buffer.alloc(4096, memory));
    writeFileSync(join(cwd, 'folder', 'a'), text);
    return start(cli('run', '--resume', 'machine', '--control', 'control', ...more), { cwd });
  };
  writeFileSync(join(cwd, 'disk'), Buffer.alloc(4096, 8));
  expect((await resume(8, 'one').ended).stderr).toContain('"memory" has changed');
  expect((await resume(7, 'two').ended).stderr).toContain('"fat:folder" has changed');
  resume(8, 'one', '--revert');
  expect(await vi.waitFor(() => askCard(join(cwd, 'control'), ['status']), 50_000)).toMatchObject({
    connected: true,
  });
  expect(readFileSync(join(cwd, 'disk.reverted-1'))).toEqual(Buffer.alloc(4096, 7));
});
