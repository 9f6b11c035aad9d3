import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { BOARDS } from './boards.ts';
import { COUNTING } from './counters.ts';
import { FILTERS } from './filters.ts';
import { FRAMES } from './frames.ts';
import { LEAKS } from './leaks.ts';
import { LIFE_CYCLE } from './life-cycle.ts';
import { REPORTS } from './reports.ts';
import { TCP } from './tcp.ts';
import { TROUBLE } from './trouble.ts';

export const SCENARIOS: readonly SuiteScenario[] = [
  ...FRAMES,
  ...TROUBLE,
  ...FILTERS,
  ...COUNTING,
  ...REPORTS,
  ...LIFE_CYCLE,
  ...BOARDS,
  ...TCP,
  LEAKS,
];

export interface ScenarioInfo {
  id: string;
  does: string;
  /** `wire` needs only ARP and ping, `system` needs steps or boards of a described system, and `shell` the built-in Linux. */
  needs: 'wire' | 'system' | 'shell';
}

export function infoOf(scenario: SuiteScenario): ScenarioInfo {
  const { id, does, boot, steps } = scenario;
  return { id, does, needs: 'shell' in scenario ? 'shell' : (boot ?? steps) ? 'system' : 'wire' };
}

/** Every scenario of the driver test suite. */
export const scenarios: readonly ScenarioInfo[] = SCENARIOS.map(infoOf);
