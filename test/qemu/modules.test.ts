import { expect, test } from 'vitest';
import { refuseMissingModules } from '../../src/vm/qemu/modules.ts';

const fetched = { command: 'loader', path: 'qemu', args: [], env: {} };

test.each([
  '-display sdl',
  '-display gtk,zoom-to-fit=on',
  '-vga qxl',
  '-device {"driver":"qxl-vga"}',
  '-audiodev id=a,driver=pa',
  '-audio pipewire,model=sb16',
  '-spice port=5900',
])('%s is refused with a cure for the fetched QEMU, and left to an installed one', (text) => {
  expect(() => refuseMissingModules(fetched, text.split(' '))).toThrow(/has no -.*; .*install a whole QEMU/);
  refuseMissingModules({ ...fetched, command: 'qemu' }, text.split(' '));
});

test('what the fetched QEMU has is let through', () => {
  const args = '-display curses -vga cirrus -audiodev alsa,id=pa -device sb16,audiodev=pa';
  expect(() => refuseMissingModules(fetched, args.split(' '))).not.toThrow();
});
