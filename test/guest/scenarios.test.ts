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

const STOCK = ['ping', 'tx-ring-full', 'partner-duplex', 'adapter-check-4', 'multicast-hash', 'down-busy'];
testScenarios({ kernel: '6.12' }, ({ id }) => STOCK.includes(id));
