import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { OPTION_ROM, optionRomArguments } from '../../src/vm/qemu/option-rom.ts';
import { cli, succeed } from '../support/commands.ts';
import { scratchPath } from '../support/served.ts';

async function assemble(source: string) {
  const path = scratchPath('code');
  writeFileSync(`${path}.s`, source);
  await succeed(['as', '--32', '-o', `${path}.o`, `${path}.s`]);
  await succeed(['objcopy', '-O', 'binary', `${path}.o`, path]);
  return path;
}

/** EAX and EDI for each call: the presence check with and without DI in use, then a search that fails. */
const CALLS = [
  [0xb101, 0x12345678],
  [0xb101, 0],
  [0xb102, 0x12345678],
];

/** Writes the flags and registers after each call to the debug port. Then it resets, which ends QEMU. */
const BOOT_SECTOR = `.code16
  xor %ax, %ax; mov %ax, %ss; mov %ax, %ds; cld
  ${CALLS.map(
    ([eax, edi]) => `mov $0x7000, %esp; mov $0x1111, %ebx; mov $0x2222, %ecx; mov $0x3333, %edx
  mov $0x4444, %ebp; mov $0, %esi; mov $${eax}, %eax; mov $${edi}, %edi; cmp %ax, %ax; stc; sti
  int $0x1a
  pushfl; pushal; mov %sp, %si; mov $36, %cx; mov $0xe9, %dx; rep outsb`,
  ).join('\n')}
  mov $0xfe, %al; out %al, $0x64; hlt
  .org 510; .word 0xaa55
  .org 1 << 20`;

/** The registers after each call, in a machine that a command starts. EDI comes first. */
async function registersUnder(command: string[], env = process.env) {
  const output = scratchPath('output');
  const disk = `file=${await assemble(BOOT_SECTOR)},format=raw`;
  const machine = ['-display', 'none', '-no-reboot', '-drive', disk, '-debugcon', `file:${output}`];
  await succeed([...command, ...machine], { env });
  const bytes = readFileSync(output);
  return CALLS.map((_, call) => Array.from({ length: 9 }, (_, i) => bytes.readUInt32LE(36 * call + 4 * i)));
}

test('the ROM is what its source makes', async () => {
  const rom = readFileSync(await assemble(readFileSync('qemu-configs/keep-di.s', 'utf8')));
  expect(rom.at(-1), 'the last byte').toBe(-rom.subarray(0, -1).reduce((sum, byte) => sum + byte, 0) & 0xff);
  expect(readFileSync(OPTION_ROM)).toEqual(rom);
});

test('under run the PCI BIOS keeps DI, and is otherwise as in plain QEMU', async () => {
  const { command, args, env } = await ensureEmulator(undefined, console.error);
  const expected = await registersUnder([command, ...args, '-nic', 'none'], env);
  expected[0][0] = 0x12345678;
  const run = cli('run', '--netdev', 'none');
  expect(await registersUnder([...run, '--'])).toEqual(expected);

  // Beside a ROM on the card, and with ours named by the user too.
  const rom = await assemble('.code16; .byte 0x55, 0xaa, 1, 0xcb; .org 511; .byte 0x35');
  expect(
    await registersUnder([...run, '--rom', rom, '--', '-M', 'q35', ...optionRomArguments()]),
  ).toMatchObject(
    expected.map((registers) => [registers[0], ...registers.slice(1).map(() => expect.any(Number))]),
  );
});
