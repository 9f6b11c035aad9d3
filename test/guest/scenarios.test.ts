import { expect, test } from 'vitest';
import { testScenarios } from '../../examples/stock-linux.ts';
import { patchedFolder } from '../../scripts/cure/source.ts';
import { scenarios, testDriver } from '../../src/index.ts';
import { scratchPath } from '../support/served.ts';

/** These repeat another with a different number in it. `ALL_SCENARIOS=1` runs them too. */
const VARIANTS =
  /^(adapter-check-[1-35-7]|start-(?!auto-10half$)|forced-(?!100full$)|late-cable-forced|traffic-(?!olicom-2326-100$)|tx-watchdog)/;

test('the cured driver passes, with no finding', { timeout: 1_800_000 }, async ({ signal }) => {
  const only = scenarios.map(({ id }) => id).filter((id) => process.env.ALL_SCENARIOS || !VARIANTS.test(id));
  const source = await patchedFolder(scratchPath());
  const report = await testDriver({ kernel: '6.1', source, only, artifacts: scratchPath(), signal });
  expect([...report.scenarios.filter(({ result }) => result !== 'pass'), ...report.findings]).toEqual([]);
  expect(report.scenarios).toHaveLength(only.length);
});

const STOCK = [
  'ping',
  'tx-ring-full',
  'partner-duplex',
  'adapter-check-4',
  'multicast-hash',
  'down-busy',
  'tcp-old-silicon',
];
testScenarios({ kernel: '6.12' }, ({ id }) => STOCK.includes(id));

test('the search holds, fails a call and runs a sequence, and an id of another build costs no other result', async () => {
  const only = [
    'race:send-idle:tlan_start_tx',
    'error:traffic:tlan_start_tx:__skb_pad:1',
    'sequence:netelligent-embedded:unplug',
  ];
  const stale = ['race:send-idle:tlan_close', 'race:send-idle:tlan_start_tx:fffff', 'race:send-idle:absent'];
  const report = await testDriver({ kernel: '6.1', only: [...only, ...stale], artifacts: scratchPath() });
  const results = [...only, ...stale].map(
    (id) => report.scenarios.find((result) => result.id === id)?.result,
  );
  expect(results).toEqual(['pass', 'pass', 'pass', 'skip', 'fail', 'fail']);
  const reasons = Object.fromEntries(report.neverHeld.map((one) => [one.function, one.reason]));
  expect(reasons).not.toHaveProperty('tlan_start_tx');
  expect(reasons).toMatchObject({
    tlan_handle_interrupt: expect.stringMatching("only to serve the card's interrupts"),
    tlan_open: expect.stringMatching('in no operation'),
    tlan_ioctl: expect.stringMatching('nothing made it run'),
  });
});
