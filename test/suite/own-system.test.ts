import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { testDriver } from '../../src/index.ts';
import { Symbols } from '../../src/suite/instrument/symbols.ts';
import { loadSystem } from '../../src/suite/runner/load-system.ts';
import { obstacleTo } from '../../src/vm/lockstep/obstacles.ts';
import { scratchPath } from '../support/served.ts';

function fileOf(name: string, content: string | Buffer) {
  const path = scratchPath(name);
  writeFileSync(path, content);
  return path;
}

test.each([
  ['export const a = 1', 'has no default export'],
  ['export default {', 'does not load'],
  ['export default []', 'takes an object'],
  ['export default {}', 'it has no qemuArgs'],
  ['export default { qemuargs: [] }', 'did you mean qemuArgs?'],
  ["export default { qemuArgs: '-m 8' }", 'qemuArgs must be an array of strings'],
  ['export default { down() {} }', 'has down and no up'],
  ["export default { boards: ['tulip'] }", 'boards: '],
  ['export default { instructionTime: 30 }', 'a power of two'],
  ['export default { limits: { brust: 3 } }', 'no option "brust"'],
])('the system %s is refused', (text, cause) =>
  expect(testDriver({ system: fileOf('system.mjs', text) })).rejects.toThrow(cause),
);

test.each(['freedos', 'openbsd', 'linux-2.2'])('the file of %s is a system', async (name) => {
  const { args, system } = await loadSystem({ system: `qemu-configs/${name}.system.mjs` });
  expect([args.join(' '), system.online]).toEqual([
    expect.stringMatching(/^-m \d+ -drive file=\w+\.img/),
    expect.any(Function),
  ]);
});

test("no result is written over a disk that a system's file names", async () => {
  const disk = fileOf('disk.img', 'precious');
  await expect(testDriver({ system: { qemuArgs: ['-hda', disk] }, junit: disk })).rejects.toThrow(
    /junit.*disk\.img/,
  );
});

test.each([
  ['-m 8 -cpu 486 -smp 1 -accel tcg', undefined],
  ['-M pc-q35-9.0,smm=on', undefined],
  ['-M isapc', 'neither pc nor q35'],
  ['-enable-kvm', 'accelerator kvm'],
  ['-machine pc,accel=kvm:tcg', 'accelerator kvm'],
  ['-bios package.json', 'not SeaBIOS'],
  ['-drive if=pflash,file=OVMF.fd -drive if=ide,file=a.img', 'not SeaBIOS'],
  ['-machine hpet=off', 'HPET'],
  ['-smp cpus=2', 'several processors'],
  ['-icount 4', '-icount'],
])('what keeps %s from lockstep is %s', (args, cause) =>
  expect(obstacleTo({ path: '/bin/qemu-system-x86_64' }, args.split(' '))).toEqual(
    cause && expect.stringContaining(cause),
  ),
);

test.each([
  ['System.map', 'c0100000 T start\nc0100040 t tl_intr\nc0100050 D data\n'],
  ['a map from Windows', Buffer.from('\ufeffC0100040 T tl_intr\r\nC0100000 T start\r\n', 'utf16le')],
  ['/proc/ksyms', 'c0100040 tl_intr\t[tlan]\n'],
  ['a 64-bit map', 'ffffffffc0100040 t tl_intr\t[tlan]\n'],
])('%s names a function, and no code far past it', (_, content) => {
  const symbols = Symbols.read(fileOf('map', content));
  expect([0xc010005c, 0xc4800000].map((address) => symbols.placeOf(address, false))).toEqual([
    { function: 'tl_intr', offset: 0x1c },
    undefined,
  ]);
});

test('a file with no symbols is refused', () =>
  expect(() => Symbols.read('LICENSE')).toThrow('has no addresses of functions'));
