import { withGuest, type Guest } from 'thunderlan';
import { expect, test } from 'vitest';
import { FIX_ARP, QUIET, SETUPS, UNTIL_PING, UNTIL_RELINKED } from './setups.ts';

// More than the driver's ring of 64 holds. The kernel's watchdog starts only once that is full.
const FILL_RING = '! ping -q -c 100 -i 0.005 -W 1 10.0.2.2';

/** A fault of the driver's: the reset has ended the hang, but it believes that the channel runs, and gives no GO. */
async function expectMuteUntilReloaded(guest: Guest) {
  const { faults, counters } = guest.status();
  expect(faults).toEqual({});
  expect((await guest.attempt('ping -c 1 -W 1 10.0.2.2')).output).toContain('1 packets transmitted, 0');
  expect(guest.status().counters.txFrames).toBe(counters.txFrames);
  await guest.run('rmmod tlan && insmod /modules/tlan.ko');
  expect(await guest.online()).toBe('10.0.2.15');
}

test.for(SETUPS)('Linux $kernel on $board recovers from a Tx hang', (setup, { signal }) =>
  withGuest({ ...setup, ...QUIET, signal }, async (guest) => {
    await guest.online();
    await guest.run(`${FIX_ARP} && ${UNTIL_PING}`);
    const before = guest.status().counters.txFrames;
    const sent = () => guest.status().counters.txFrames - before;
    guest.fault('tx-hang');
    await guest.run(FILL_RING);
    guest.fault('clear');

    // A fault of the driver's: it does not wake its queue, so what the ring could not hold waits for another frame.
    await guest.run('sleep 1');
    expect(sent()).toBe(64);
    await guest.run(UNTIL_PING);
    expect(sent()).toBeGreaterThan(100);

    // Left alone, the hang lasts until the watchdog resets the chip.
    guest.fault('tx-hang');
    await guest.run(FILL_RING);
    await guest.waitForConsole(/transmit queue 0 timed out/);
    await guest.run(UNTIL_RELINKED);
    await expectMuteUntilReloaded(guest);
  }),
);

test.for(SETUPS)(
  'Linux $kernel on $board goes mute if it closes with a frame in flight',
  (setup, { signal }) =>
    withGuest({ ...setup, signal }, async (guest) => {
      await guest.online();
      guest.fault('tx-hang');
      await guest.run('! ping -c 1 -W 1 10.0.2.2 && ip link set eth0 down && ip link set eth0 up');
      await guest.run(UNTIL_RELINKED);
      await expectMuteUntilReloaded(guest);
    }),
);
