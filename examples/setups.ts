/** What each test runs on. Add `modules: ['path/to/tlan.ko']` to test a driver of your own. */
export const SETUPS = [
  { kernel: '6.1', board: 'netelligent-embedded' },
  { kernel: '6.12', board: 'netelligent-dual' },
];

/** A guest command that returns once the gateway answers. */
export const UNTIL_PING = 'until ping -c 1 -W 1 10.0.2.2; do sleep 0.2; done';

/** A guest command that returns once the driver has brought the link up for the second time. */
export const UNTIL_RELINKED = 'until [ "$(dmesg | grep -c "Link active")" = 2 ]; do sleep 0.2; done';

/** With these options and this command, the guest sends nothing unasked, so frames can be counted. */
export const QUIET = { netdev: 'user,ipv6=off', append: 'ipv6.disable=1' };
export const FIX_ARP = 'arp -s 10.0.2.2 52:55:0a:00:02:02';
