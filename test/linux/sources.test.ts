import { symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { chooseCompiler } from '../../src/guest/linux/compiler.ts';
import { findSources } from '../../src/guest/linux/sources.ts';
import { folderWith } from '../support/mirror.ts';

afterEach(() => void vi.unstubAllEnvs());

const AROUND = {
  'common/a.c': '',
  'common/deep/b.h': '',
  'common/disk.img': '',
  'linux/MAINTAINERS': '',
  'linux/kernel/fork.c': '',
  'other/c.c': '',
  'rules.mk': 'ccflags-y += -I$(src)/../other',
};

test.each([
  ['ccflags-y := -I$(src)/../common', ['common/a.c', 'common/deep/b.h']],
  ['tlan-y := main.o \\\n\t../other/c.o', ['other/c.c']],
  ['include $(src)/../rules.mk', ['other/c.c', 'rules.mk']],
  ['TOP := $(src)/..', ['common/a.c', 'common/deep/b.h', 'other/c.c', 'rules.mk']],
  ['KDIR ?= ../linux # or ../other\ninstall:\n\tcp tlan.ko ..\n', []],
])('a makefile with %j takes only what it names from outside its folder', (line, outside) => {
  const root = folderWith({ ...AROUND, 'driver/Makefile': `obj-m := tlan.o\n${line}` });
  const { files } = findSources(join(root, 'driver'));
  expect(files.map((file) => relative(root, file)).sort()).toEqual([...outside, 'driver/Makefile'].sort());
});

test('what an earlier build made is left out, and a link that leads in a circle does no harm', () => {
  const folder = folderWith({
    Kbuild: '',
    '.config': '',
    'a.c': '',
    'a.o': '',
    'a.mod.c': '',
    '.a.o.cmd': '',
    '.git/HEAD': '',
  });
  symlinkSync('.', join(folder, 'self'));
  symlinkSync('absent', join(folder, 'dangling'));
  expect(findSources(folder).files.map((file) => relative(folder, file))).toEqual([
    '.config',
    'Kbuild',
    'a.c',
  ]);
});

test('a C file takes its headers, and not the rest of its folder', () => {
  const root = folderWith({ ...AROUND, 'tlan.c': '#include "common/deep/b.h"', 'tlan.h': '' });
  const { files, kbuild } = findSources(join(root, 'tlan.c'));
  expect([kbuild, ...files.map((file) => relative(root, file))]).toEqual([
    'obj-m := tlan.o\n',
    'common/deep/b.h',
    'tlan.c',
    'tlan.h',
  ]);
});

test.each([
  ['obj-$(CONFIG_OTHER) += other.o\nobj-$(CONFIG_TLAN) += tlan.o', ['CONFIG_TLAN=m']],
  ['obj-${CONFIG_MINE} += mine.o', ['CONFIG_MINE=m']],
  ['obj-m += mine.o\nobj-$(CONFIG_EXTRA) += extra.o', []],
])("the driver's own option is switched on in %j", (Makefile, args) =>
  expect(findSources(folderWith({ Makefile })).args).toEqual(args),
);

test('a makefile that reaches too many files is refused with the cure', () => {
  const many = Object.fromEntries(Array.from({ length: 200 }, (_, i) => [`many/${i}`, '']));
  const root = folderWith({ ...many, 'driver/Kbuild': 'TOP := $(src)/..' });
  for (let i = 0; i < 100; i++) symlinkSync('many', join(root, `link${i}`));
  expect(() => findSources(join(root, 'driver'))).toThrow(/over 20000 files.*a folder of its own/);
});

test.each([
  ['GCC', { CC: 'clang-99' }, 'CC=gcc'],
  ['GCC', { CC: 'env gcc' }, 'CC=env gcc'],
  ['CLANG', { CC: 'gcc', LLVM: '-99' }, 'CC=clang-99'],
])('a kernel from %s, in a shell with %j, gets %s', async (family, shell, chosen) => {
  vi.stubEnv('PATH', `${folderWith({ 'clang-99': '#!/bin/sh\necho clang version 99' })}:${process.env.PATH}`);
  for (const [name, value] of Object.entries(shell)) vi.stubEnv(name, value);
  expect((await chooseCompiler(`CONFIG_CC_IS_${family}=y`)).args).toContain(chosen);
});
