import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';
import { FIX_ARP, QUIET, SETUPS, UNTIL_PING, UNTIL_RELINKED } from './setups.ts';

test.for(SETUPS)(
  'Linux $kernel on $board counts CRC errors, and recovers from an adapter check',
  (setup, { signal }) =>
    withGuest({ ...setup, ...QUIET, signal }, async (guest) => {
      await guest.online();
      await guest.run(`${FIX_ARP} && ${UNTIL_PING}`);
      guest.fault('crc', 3);
      const damaged = guest.waitForFrame(({ drop }) => drop === 'crc-error');
      expect(await guest.run('ping -c 5 -i 0.1 -W 3 10.0.2.2')).toContain('2 packets received');
      expect((await damaged).protocol).toBe('ICMP');
      expect(await guest.run('cat /sys/class/net/eth0/statistics/rx_crc_errors')).toBe('3');

      // Linux survives a reset only if it has no frame in flight.
      await guest.run('hush');
      guest.fault('adapter-check', 4);
      await guest.run(UNTIL_RELINKED);
      expect(await guest.run('dmesg')).toContain('Adaptor Error = 0x4');
      expect(await guest.online()).toBe('10.0.2.15');
      expect(guest.status().counters.adapterChecks).toBe(1);
    }),
);
