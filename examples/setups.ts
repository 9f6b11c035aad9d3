/** What each test runs on. Add `modules: ['path/to/tlan.ko']` to test a driver of your own. */
export const SETUPS = [
  { kernel: '6.1', board: 'netelligent-embedded' },
  { kernel: '6.12', board: 'netelligent-dual' },
];

/** A guest command that returns once the gateway answers. */
export const UNTIL_PING = 'until ping -c 1 -W 1 10.0.2.2; do sleep 0.2; done';
