import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';
import { SETUPS, UNTIL_PING } from './setups.ts';

test.for(SETUPS)('Linux $kernel on $board recovers from a Tx hang', (setup, { signal }) =>
  withGuest({ ...setup, signal }, async (guest) => {
    await guest.online();
    await guest.run(UNTIL_PING);
    guest.fault('tx-hang');
    // The kernel's watchdog starts only once the driver's ring of 64 is full.
    expect((await guest.attempt('ping -q -c 100 -i 0.005 -W 1 10.0.2.2')).output).toContain(
      '100% packet loss',
    );
    await guest.run(UNTIL_PING);
    expect(await guest.run('dmesg')).toMatch(/transmit queue 0 timed out/);
    expect(guest.status().faults).toEqual({});
  }),
);
