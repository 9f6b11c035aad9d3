/** Scenarios that a user has written. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Failure, Skip } from '../api/failure.ts';
import type { Bench } from '../api/bench.ts';
import type { Scenario } from '../api/scenario.ts';
import { SCENARIOS } from '../scenarios/list.ts';
import { isSearchId } from '../search/ids.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** The file's default export is a scenario, or a list of them. */
export async function importScenarios(path: string): Promise<Scenario[]> {
  const name = JSON.stringify(path);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new Error(`there is no file ${name}; check the path`);
  const module = (await import(pathToFileURL(resolve(path)).href).catch((cause: NodeJS.ErrnoException) => {
    const cure =
      cause.code === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? '; this Node takes only JavaScript, so compile it, or use Node 22.18 or later'
        : '';
    throw new Error(`${name} does not load: ${cause.message}${cure}`, { cause });
  })) as { default?: Scenario | Scenario[] };
  if (module.default) return [module.default].flat();
  throw new Error(`${name} has no default export; export a scenario, or a list of them`);
}

/** Whatever a scenario's own code throws, such as an assertion's error, fails it and not the run. */
async function guarded(bench: Bench, work: () => Promise<unknown>): Promise<void> {
  try {
    await work();
  } catch (error) {
    // This throws again if the guest, or the run, has been ended.
    await bench.wait(0);
    if (error instanceof Failure || error instanceof Skip) throw error;
    throw new Failure(
      'the scenario to throw no error',
      error instanceof Error ? error.message : String(error),
    );
  }
}

export function checkScenarios(own: readonly Scenario[]): SuiteScenario[] {
  const taken = new Set(SCENARIOS.map(({ id }) => id));
  return own.map((scenario): SuiteScenario => {
    const { id, does, wire, shell } = (scenario ?? {}) as Partial<Record<string, unknown>>;
    if (typeof id !== 'string' || !/^[\w-]{1,64}$/.test(id))
      throw new Error(
        `a scenario has the id ${JSON.stringify(id)}; give it up to 64 letters, digits, - and _`,
      );
    if (taken.has(id) || isSearchId(id)) throw new Error(`the id ${id} is taken; give that scenario another`);
    if (typeof does !== 'string' || (typeof wire === 'function') === (typeof shell === 'function'))
      throw new Error(`the scenario ${id} needs a text "does", and one function, "wire" or "shell"`);
    taken.add(id);
    const common = { id, does, boot: scenario.boot };
    return 'wire' in scenario && typeof wire === 'function'
      ? { ...common, wire: (bench) => guarded(bench, () => scenario.wire(bench)) }
      : {
          ...common,
          shell: (bench, linux) =>
            guarded(bench, async () => 'shell' in scenario && scenario.shell(bench, linux)),
        };
  });
}
