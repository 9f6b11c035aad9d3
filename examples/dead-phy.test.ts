import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';

// This pins a fault of the driver's: its time-out counts ticks, which an idle kernel has stopped.
test.for([
  { append: 'nohz=off', timesOut: true },
  { append: 'nohz=on', timesOut: false },
])('with $append, a dead PHY times out in Linux 6.1: $timesOut', ({ append, timesOut }, { signal }) =>
  withGuest({ kernel: '6.1', append, quickBoot: true, signal }, async (guest) => {
    await guest.run('true');
    guest.fault('dead-phy');
    await guest.run('ip link set eth0 up');
    const logged = guest
      .waitForConsole(/PHY reset timeout/, { timeoutMs: 20_000 })
      .then(Boolean, () => false);
    expect(await logged).toBe(timesOut);
    const answers = guest.run('true', { timeoutMs: 5000 }).then(
      () => true,
      () => false,
    );
    expect(await answers).toBe(timesOut);
  }),
);
