import { UsageError, asUsage } from '../../host/errors.ts';
import { SCENARIOS } from '../scenarios/list.ts';
import { checkAnySystemIds } from '../search/any-system.ts';
import { isSearchId } from '../search/ids.ts';
import { checkSearchIds } from '../search/search.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { isOwnSystem, type SuiteOptions } from './options.ts';
import { checkScenarios, importScenarios } from './own-scenarios.ts';

/** Neighbours are alike in cost, so the shards take turns. */
export function inShard<Item>(items: readonly Item[], shard = '1/1'): Item[] {
  const [part, parts] = shard.split('/').map(Number);
  return items.filter((_, i) => i % parts === part - 1);
}

/** The suite's scenarios and then a user's own, as far as the options want them. The search makes its own later. */
export async function selectScenarios(options: SuiteOptions): Promise<SuiteScenario[]> {
  const { only, scenario: file, scenarios = [] } = options;
  const own = await asUsage('--scenario', async () =>
    checkScenarios([
      ...(file === undefined ? [] : await importScenarios(file, options.signal)),
      ...scenarios,
    ]),
  );
  const all = [...SCENARIOS, ...own];
  const unknown = only?.find((id) => !isSearchId(id) && !all.some((scenario) => scenario.id === id));
  if (unknown !== undefined || only?.length === 0)
    throw new UsageError(
      `--only: there is no scenario ${JSON.stringify(unknown ?? '')}; "thunderlan test --list" prints them`,
    );
  (isOwnSystem(options) ? checkAnySystemIds : checkSearchIds)(only?.filter(isSearchId) ?? []);
  return inShard(
    all.filter(({ id }) => only?.includes(id) ?? true),
    options.shard,
  );
}
