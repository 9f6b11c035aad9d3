// Needs KVM. On a machine that has it, run this directly. The arguments are modes; the default is both.
import assert from 'node:assert/strict';
import { tmpdir } from 'node:os';
import { withGuest, type Guest } from '../../src/index.ts';
import type { Mode } from '../../src/device/timing/modes.ts';
import { hostServices } from '../host-services.ts';

const MEBIBYTES = 4;
const patient = { timeoutMs: 900_000 };
const host = await hostServices(MEBIBYTES);
/** With no VGA the card gets slot 2, whose interrupt line slot 6 shares. */
const NEIGHBOUR = [
  '-netdev',
  'user,id=n,net=10.0.3.0/24,ipv6=off',
  '-device',
  'e1000,netdev=n,addr=6,romfile=',
];
/** Nested, an access takes milliseconds, so a PHY's reset would outlast the second that Linux allows. This has none. */
const BOARD = 'netflex';

async function exercise(guest: Guest, mode: Mode): Promise<void> {
  const check = async (title: string, command: string, wanted: RegExp): Promise<void> => {
    const start = Date.now();
    assert.match(await guest.run(command, patient), wanted, `${mode}: ${title}`);
    console.log(`ok  ${mode}: ${title} (${Math.round((Date.now() - start) / 1000)} s)`);
  };
  const online = async (when: string): Promise<void> => {
    await check(`a lease${when}`, 'online', /^10\.0\.2\.15$/);
    await check(`a ping${when}`, 'ping -c 5 -W 20 10.0.2.2', / 0% packet loss/);
  };
  assert.deepEqual(await guest.qmp('query-kvm'), { enabled: true, present: true });
  await online('');
  await guest.run(
    'ip addr add 10.0.3.15/24 dev eth1 && ip link set eth1 up; ping -i 0.2 10.0.3.2 >/tmp/pings &',
  );
  // Linux can leave its queue asleep until another frame is sent.
  await guest.run('ping -i 0.2 10.0.2.2 >/dev/null &');
  await check(`a download of ${MEBIBYTES} MiB`, host.download(), new RegExp(host.checksum));
  await check(`an upload of ${MEBIBYTES} MiB`, host.upload('/tmp/file'), new RegExp(host.checksum));
  await check(
    'a line shared with a busy e1000',
    'grep eth0 /proc/interrupts; grep -c ttl /tmp/pings',
    /eth\d, eth\d\n\d\d+$/,
  );
  await guest.reboot();
  await online(' after a reboot');
}

for (const mode of (process.argv.length > 2 ? process.argv.slice(2) : ['fast', 'faithful']) as Mode[]) {
  const guest = {
    board: BOARD,
    quickBoot: true,
    modules: ['tlan', 'e1000'],
    append: 'ipv6.disable=1 nowatchdog mitigations=off cryptomgr.notests',
    qemuArgs: NEIGHBOUR,
  };
  const unrecorded = { trace: '/dev/null', pcap: '/dev/null', artifacts: tmpdir() };
  await withGuest({ ...guest, ...unrecorded, mode }, (running) => exercise(running, mode));
}
