import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { ensureEmulator, findEmulator } from '../../src/vm/qemu/emulator.ts';
import { thunderlan } from '../support/commands.ts';
import { folderWith } from '../support/mirror.ts';

afterEach(() => void vi.unstubAllEnvs());

test.each([
  ['10.1.2', false],
  ['11.0.3', false],
  ['11.1.0', true],
  ['11.10.0', true],
])(
  'QEMU %s first on the PATH serves the card, and the suite if it is known to work or is named',
  async (version, known) => {
    const answer = `echo 'version ${version} "vfio-user-pci" "qemu64-x86_64-cpu"'`;
    const folder = folderWith({ 'qemu-system-x86_64': `#!/bin/sh\n${answer}` });
    const path = join(folder, 'qemu-system-x86_64');
    vi.stubEnv('PATH', `${folder}:${process.env.PATH}`);
    const found = [
      findEmulator(),
      findEmulator(path, { lockstep: true }),
      findEmulator(undefined, { lockstep: true }),
    ];
    expect((await Promise.all(found)).map((emulator) => emulator?.path === path)).toEqual([
      true,
      true,
      known,
    ]);
  },
);

test('the suite refuses qemu-system-i386 at once', async () => {
  const { command, args } = await ensureEmulator(undefined, console.error);
  const words = [command, ...args].map(
    (word) => `'${word.replace('qemu-system-x86_64', 'qemu-system-i386')}'`,
  );
  const qemu = join(folderWith({ qemu: `#!/bin/sh\nexec ${words.join(' ')} "$@"` }), 'qemu');
  expect(await findEmulator(qemu)).toMatchObject({ path: qemu });
  expect(await thunderlan('test', '--kernel', '6.1', '--only', 'ping', '--qemu', qemu)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/is not qemu-system-x86_64, .*32-bit kernels too; name/),
  });
});
