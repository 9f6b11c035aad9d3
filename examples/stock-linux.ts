import { scenarios, testDriver, type ScenarioInfo, type SuiteOptions } from 'thunderlan';
import { expect, test } from 'vitest';

/** What Linux's own driver gets wrong; docs/contributing/reference-driver.md has the causes. `thunderlan test --json` makes such a list. */
const baseline = {
  // prettier-ignore
  scenarios: [
    'tx-ring-full', 'tx-unreaped', 'partner-duplex', 'adapter-check-busy', 'tx-watchdog', 'tx-hang', 'multicast-hash',
    'eeprom-range', 'down-up', 'down-busy', 'queue-wakes', 'reload', 'sleep', 'dead-phy', 'old-silicon',
    'unmanaged-down', 'two-phys-restart', 'activity-led', 'tcp-old-silicon',
  ].map((id) => ({ id, result: 'fail' })),
  findings: [
    { id: 'duplex-mismatch', functions: ['tlan_finish_reset'] },
    { id: 'kernel-warning:add_timer', functions: ['tlan_finish_reset'] },
    { id: 'go-while-running', functions: ['tlan_finish_reset'] },
    { id: 'dio-before-go', functions: ['tlan_handle_rx_eof', 'tlan_handle_tx_eof'] },
  ],
};

/** A test of these scenarios. Add `module` or `source` to the set-up for a driver of your own. */
export function testScenarios(setup: SuiteOptions, chosen: (scenario: ScenarioInfo) => boolean) {
  const only = scenarios.filter(chosen).map(({ id }) => id);
  const name = `Linux ${setup.kernel} on ${setup.board ?? 'the default board'} in ${only.length} scenarios`;
  test(name, { timeout: 1_800_000 }, async ({ signal }) => {
    const report = await testDriver({ ...setup, only, baseline, signal });
    const failed = report.scenarios.filter(({ result }) => result !== 'pass');
    expect([...failed, ...report.findings].filter(({ known }) => !known)).toEqual([]);
    // A fault that has been cured must leave the baseline, or its return would go unseen.
    const stillKnown = only.filter((id) => baseline.scenarios.some((known) => known.id === id));
    expect(failed.map(({ id }) => id)).toEqual(stillKnown);
  });
}
