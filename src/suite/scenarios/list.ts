import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { isSearchId } from '../search/ids.ts';
import { BOARDS } from './boards.ts';
import { COUNTING } from './counters.ts';
import { FILTERS } from './filters.ts';
import { FRAMES } from './frames.ts';
import { LEAKS } from './leaks.ts';
import { LIFE_CYCLE } from './life-cycle.ts';
import { REPORTS } from './reports.ts';
import { TROUBLE } from './trouble.ts';

export const SCENARIOS: readonly SuiteScenario[] = [
  ...FRAMES,
  ...TROUBLE,
  ...FILTERS,
  ...COUNTING,
  ...REPORTS,
  ...LIFE_CYCLE,
  ...BOARDS,
  LEAKS,
];

export interface ScenarioInfo {
  id: string;
  does: string;
  /** `wire` needs only ARP and ping in the guest. `shell` needs the built-in Linux guest. */
  needs: 'wire' | 'shell';
}

export function infoOf(scenario: SuiteScenario): ScenarioInfo {
  return { id: scenario.id, does: scenario.does, needs: 'wire' in scenario ? 'wire' : 'shell' };
}

/** Every scenario of the driver test suite. */
export const scenarios: readonly ScenarioInfo[] = SCENARIOS.map(infoOf);

/** The suite's and then a user's own: all of them, or those with these ids. Ids of the search are left to it. */
export function selectScenarios(
  only: readonly string[] | undefined,
  own: readonly SuiteScenario[] = [],
): SuiteScenario[] {
  const all = [...SCENARIOS, ...own];
  const unknown = only?.find((id) => !isSearchId(id) && !all.some((scenario) => scenario.id === id));
  if (unknown !== undefined || only?.length === 0)
    throw new Error(
      `there is no scenario ${JSON.stringify(unknown ?? '')}; "thunderlan test --list" prints them`,
    );
  return all.filter(({ id }) => only?.includes(id) ?? true);
}
