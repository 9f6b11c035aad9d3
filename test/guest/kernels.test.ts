import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { patchedFolder } from '../../scripts/cure/source.ts';
import { withGuest } from '../../src/index.ts';
import { BuildError } from '../../src/guest/linux/errors.ts';
import { buildModule } from '../../src/guest/linux/kbuild.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
import { Driver } from '../../src/suite/instrument/driver.ts';
import { thunderlan } from '../support/commands.ts';
import { folderWith } from '../support/mirror.ts';
import { scratchPath } from '../support/served.ts';

afterEach(() => void vi.unstubAllEnvs());

const driver = (body: string) => `#include <linux/crc16.h>
#include <linux/module.h>
static int __init start(void) { ${body} }
module_init(start);
MODULE_LICENSE("Dual MIT/GPL");
`;

async function build(body: string, said: string[] = []) {
  const source = join(folderWith({ 'my driver/sum.c': driver(body) }), 'my driver');
  const kernel = await ensureKernel('686', console.error, { headers: true });
  return buildModule(source, kernel, (line) => said.push(line));
}

test('a 32-bit guest runs the stock driver, a package, and a module built with a warning and a dependency', async ({
  signal,
}) => {
  const said = [];
  vi.stubEnv('TMPDIR', join(folderWith({ 'a b/file': '' }), 'a b'));
  const module = await build('int unused; pr_info("sum %x\\n", crc16(0, "123456789", 9)); return 0;', said);
  expect(said).toContainEqual(expect.stringMatching(/^sum.c:3:\d+: warning: unused variable/));
  expect(readFileSync(module).includes('/my driver')).toBe(true);
  await withGuest(
    { kernel: '686', modules: ['tlan', module, '8021q'], packages: ['tcpdump'], signal },
    async (guest) => {
      expect(await guest.online()).toBe('10.0.2.15');
      expect(
        await guest.run('uname -m; cat /modules/errors; dmesg | grep -o "sum bb3d"; ls -d /sys/module/8021q'),
      ).toBe('i686\nsum bb3d\n/sys/module/8021q');
      expect(await guest.run('ping 10.0.2.2 >/dev/null & tcpdump -n -c 1 -i eth0 icmp')).toContain(
        'ICMP echo',
      );
    },
  );
});

test('demo runs an edited driver, and says where its module is kept, which --module then takes', async () => {
  const source = await patchedFolder(scratchPath());
  const file = join(source, 'tlan.c');
  writeFileSync(
    file,
    readFileSync(file, 'latin1').replace('"ThunderLAN driver', '"TLAN, as edited'),
    'latin1',
  );
  const { status, stdout, stderr } = await thunderlan('demo', '--kernel', '6.1', '--source', source);
  expect([status, stdout], stderr).toEqual([0, expect.stringMatching(/TLAN, as edited[^]*verified/)]);
  expect(readdirSync(source)).toEqual(['tlan.c', 'tlan.h']);
  const [, module] = /The module is kept as (.*)/.exec(stderr);
  expect(await thunderlan('demo', '--kernel', '6.12', '--module', module)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/did not load.*built for Linux 6\.1\./),
  });
});

test("withGuest loads a driver's source in place of the kernel's", async ({ signal }) => {
  const source = folderWith({ 'sum.c': driver('return 0;') });
  await withGuest({ kernel: '6.1', quickBoot: true, source, signal }, async (guest) =>
    expect(await guest.run('cut -d " " -f 1 /proc/modules')).toBe('sum'),
  );
});

test('a failed build is put down to the driver only if the compiler can build another', async () => {
  const error = await build('return nonsense;').catch((error) => error);
  expect([error instanceof BuildError, error.message]).toEqual([
    true,
    expect.stringMatching(/does not build.*sum.c:3.*nonsense/),
  ]);
  const old =
    '#!/bin/sh\ncase "$*" in --version) echo "gcc 4.9";; *-DMODULE*) echo "error: too old" >&2; exit 1;; *) exec gcc "$@";; esac';
  vi.stubEnv('CC', join(folderWith({ cc: old }), 'cc'));
  const blame = await build('return 0;').catch((error) => error);
  expect([blame instanceof BuildError, blame.message]).toEqual([
    false,
    expect.stringMatching(/the compiler, gcc 4.9, .*too old; install gcc 12/),
  ]);
});

const functionOf = (name: string, body: string) =>
  `int ${name}(void);\nint ${name}(void)\n{\n\treturn ${body};\n}\n`;
const stampsIn = (root: string) =>
  readdirSync(root, { recursive: true, encoding: 'utf8' }).map((path) => [
    path,
    statSync(join(root, path)).mtimeMs,
  ]);

test.each(['686', '6.12'])(
  'what Kbuild builds is built for Linux %s, on an arm64 host and in a shell that is set up for other work',
  async (name) => {
    const fails = '#!/bin/sh\nexit 1';
    const root = folderWith({
      'my work/driver/Makefile': 'KDIR ?= ../linux\nobj-m += src/ helper/',
      'my work/driver/src/Kbuild':
        'obj-m := mine.o\nmine-y := core/main.o ../../common/sum.o\nccflags-y := -I$(src)/../../include',
      'my work/driver/src/core/main.c': `#include <linux/module.h>
#include <two.h>
int help(void), sum(void);
${functionOf('init_module', 'help() + sum() + TWO')}MODULE_ALIAS("pci:v00000E11d*");
MODULE_LICENSE("Dual MIT/GPL");`,
      'my work/driver/helper/Makefile': 'obj-m := helper.o',
      'my work/driver/helper/helper.c': `#include <linux/module.h>
${functionOf('help', '1')}EXPORT_SYMBOL(help);
MODULE_LICENSE("Dual MIT/GPL");`,
      'my work/common/sum.c': `#include "../three.h"\n${functionOf('sum', 'THREE')}`,
      'my work/include/two.h': '#define TWO 2',
      'my work/three.h': '#define THREE 3',
      'output/file': '',
      'bin/objcopy': fails,
      'bin/addr2line': fails,
      'bin/arm-gcc': '#!/bin/sh\necho aarch64-linux-gnu',
      'bin/arm-ld': '#!/bin/sh\necho aarch64elf',
    });
    const kernel = await ensureKernel(name, console.error, { headers: true });
    const { arch } = process;
    Object.defineProperty(process, 'arch', { value: 'arm64' });
    onTestFinished(() => void Object.defineProperty(process, 'arch', { value: arch }));
    const output = join(root, 'output');
    // prettier-ignore
    const shell = {
      PATH: `${root}/bin:${process.env.PATH}`, ARCH: 'arm64', CROSS_COMPILE: 'arm-', CC: 'arm-gcc', LLVM: '1', C: '2',
      KBUILD_OUTPUT: output, KBUILD_EXTMOD_OUTPUT: output, KCONFIG_CONFIG: 'absent', MAKEFLAGS: '-n', LANG: 'de_DE.UTF-8',
    };
    for (const [variable, value] of Object.entries(shell)) vi.stubEnv(variable, value);
    const before = stampsIn(root);
    const built = await Driver.prepare(
      { source: join(root, 'my work/driver') },
      kernel,
      scratchPath(),
      () => {},
    );
    expect([built.name, built.dependencies.map(({ name }) => name)]).toEqual(['mine', ['helper']]);
    expect(new Set((await built.lines).lines.flatMap((line) => line?.path ?? []))).toEqual(
      new Set(['driver/src/core/main.c', 'common/sum.c'].map((path) => join(root, 'my work', path))),
    );
    expect(Object.keys(built.sourceDigests()).sort()).toEqual(['help', 'init_module', 'sum']);
    expect(stampsIn(root)).toEqual(before);
  },
);
