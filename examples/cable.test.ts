import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';
import { SETUPS, UNTIL_PING } from './setups.ts';

test.for(SETUPS)('Linux $kernel on $board recovers from a pulled cable', (setup, { signal }) =>
  withGuest({ ...setup, signal }, async (guest) => {
    await guest.online();
    guest.link('down');
    await guest.run('until dmesg | grep "lost link"; do sleep 0.2; done');
    guest.link('up');
    await guest.run('until dmesg | grep "reestablished link"; do sleep 0.2; done');
    await guest.run(UNTIL_PING);
    expect(guest.status().findings).toEqual([]);
  }),
);
