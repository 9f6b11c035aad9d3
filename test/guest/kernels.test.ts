import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { withGuest } from '../../src/index.ts';
import { BuildError, buildModule } from '../../src/guest/linux/kbuild.ts';
import { ensureKernel } from '../../src/guest/linux/kernel.ts';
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
  return buildModule(source, kernel, scratchPath('out put'), (line) => said.push(line));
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
