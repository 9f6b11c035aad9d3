import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';

// This pins a fault of the driver's, whose cause is in docs/contributing/reference-driver.md.
test('Linux 6.1 leaves the activity LED on after a short burst', ({ signal }) =>
  withGuest({ kernel: '6.1', board: 'netelligent-100', quickBoot: true, signal }, async (guest) => {
    await guest.online();
    const litAfterBurst = async () => {
      await guest.run('ping -c 3 -i 0.02 10.0.2.2');
      const { interrupts } = guest.status().counters;
      await guest.run('sleep 1');
      const { leds, counters } = guest.status();
      return leds.activity && counters.interrupts === interrupts;
    };
    await expect.poll(litAfterBurst, { timeout: 60_000 }).toBe(true);
  }));
