import { execFileSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { scratchPath } from './served.ts';

const SOURCES = ['start.s', 'main.c'].map((name) => join('test/support/tiny-system', name));

/** Builds the system in tiny-system/ as the image of a floppy or a disk. `gap` moves its code. */
export function tinySystem({ race = false, masks = false, disk = false, gap = 0 } = {}) {
  const [elf, image] = [scratchPath('tiny.elf'), scratchPath('tiny.img')];
  const sections = `--section-start=.boot=0x7c00,-Ttext=${(0x7e00 + gap).toString(16)}`;
  // prettier-ignore
  execFileSync('gcc', [
    '-m16', '-march=i386', '-g', '-O1', '-fno-inline', '-fno-pic', '-ffreestanding', '-fno-asynchronous-unwind-tables',
    '-fcf-protection=none', '-fno-stack-protector', '-nostdlib', '-static', `-DRACE=${+race}`, `-DMASKS=${+masks}`, `-DDISK=${+disk}`,
    `-Wl,-N,-e0x7c00,--build-id=none,${sections}`, '-o', elf, ...SOURCES,
  ], { stdio: 'pipe' });
  execFileSync('objcopy', ['-O', 'binary', elf, image]);
  truncateSync(image, 1440 << 10);
  return { elf, image, floppy: ['-m', '8', '-drive', `file=${image},if=floppy,format=raw`] };
}
