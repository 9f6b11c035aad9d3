import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';
import { SETUPS, UNTIL_PING } from './setups.ts';

test.for(SETUPS)(
  'Linux $kernel on $board counts CRC errors, and recovers from an adapter check',
  (setup, { signal }) =>
    withGuest({ ...setup, netdev: 'user,ipv6=off', signal }, async (guest) => {
      await guest.online();
      await guest.run(UNTIL_PING);
      guest.fault('crc', 3);
      const damaged = guest.waitForFrame(({ drop }) => drop === 'crc-error');
      expect(await guest.run('ping -c 5 -i 0.1 -W 1 10.0.2.2')).toContain('2 packets received');
      expect((await damaged).protocol).toBe('ICMP');
      expect(await guest.run('cat /sys/class/net/eth0/statistics/rx_crc_errors')).toBe('3');

      // Linux survives a reset only if it has no frame in flight.
      await guest.run('hush');
      guest.fault('adapter-check', 4);
      await guest.run('until dmesg | grep "Adaptor Error = 0x4"; do sleep 0.2; done');
      expect(await guest.online()).toBe('10.0.2.15');
      expect(guest.status().counters.adapterChecks).toBe(1);
    }),
);
