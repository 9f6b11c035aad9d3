import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { testDriver, type Scenario } from '../../src/index.ts';
import { linuxArguments } from '../support/guests.ts';
import { scratchPath } from '../support/served.ts';

const INIT = `#!/bin/busybox sh
  /bin/busybox --install -s /bin; mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
  echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
  load /modules/tlan.ko*; online; sh </dev/tty1 >/dev/tty1 2>&1`;

const echoing = (id: string): Scenario => ({
  id,
  does: 'Have the guest send back what it is sent',
  async wire(bench, guest) {
    const data = Buffer.alloc(20_000, 'abcdefg');
    const tcp = await bench.listen(7);
    tcp.send(data);
    await guest.sendText(`nc ${tcp.address} 7 -e cat\n`);
    await bench.expect('the data to come back', () => tcp.received.equals(data), 10);
  },
});

test(
  "a system of the user's own takes a lease and is told by keys to use TCP, with the same trace each time",
  { timeout: 900_000 },
  async ({ signal }) => {
    const [folder, only] = [scratchPath(), ['one', 'two']];
    const report = await testDriver({
      ...{ kernel: false, qemuArgs: await linuxArguments('6.12', INIT), bootSeconds: 240 },
      ...{ scenarios: only.map(echoing), only, trace: join(folder, 'card.trace'), artifacts: folder, signal },
    });
    expect(report.scenarios).toMatchObject([{ result: 'pass' }, { result: 'pass' }]);
    const [one, two] = only.map((id) => readFileSync(join(folder, `card-${id}.trace`)));
    expect(one.equals(two)).toBe(true);
  },
);
