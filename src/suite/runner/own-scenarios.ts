/** Scenarios that a user has written. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Failure } from '../api/failure.ts';
import { guard } from './guard.ts';
import type { Scenario } from '../api/scenario.ts';
import { clip } from '../report/text.ts';
import { SCENARIOS } from '../scenarios/list.ts';
import { isSearchId } from '../search/ids.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** `late` gathers what its code throws after it has returned. */
export type OwnScenario = SuiteScenario & { late?: readonly Failure[] };

interface Exports {
  default?: Exports & { __esModule?: boolean };
}

/** A file's default export. `what` says what that should be. */
export async function importDefault(path: string, what: string, signal?: AbortSignal): Promise<unknown> {
  const name = JSON.stringify(path);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new Error(`there is no file ${name}; check the path`);
  // A file that calls process.exit, or waits for nothing, must not look like a run that passed.
  const onExit = (): void => {
    process.stderr.write(
      `thunderlan: ${name} ended the process as it loaded; it need only export its scenarios\n`,
    );
    process.exitCode = 2;
  };
  process.once('exit', onExit);
  const aborted = new Promise((_, reject) =>
    signal?.addEventListener('abort', () => reject(new Error('the test was aborted'))),
  );
  const loading = Promise.race([import(pathToFileURL(resolve(path)).href), aborted]).finally(() =>
    process.off('exit', onExit),
  );
  const module = (await loading.catch((cause: NodeJS.ErrnoException) => {
    const cure =
      cause.code === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? '; this Node takes only JavaScript, so compile it, or use Node 22.18 or later'
        : '';
    throw new Error(`${name} does not load: ${cause.message}${cure}`, { cause });
  })) as Exports;
  // The exports of a file that was compiled to CommonJS are all within the default one.
  const { default: exported } = module.default?.__esModule ? module.default : module;
  if (exported) return exported;
  throw new Error(`${name} has no default export; export ${what}`);
}

export async function importScenarios(path: string, signal?: AbortSignal): Promise<Scenario[]> {
  return [await importDefault(path, 'a scenario, or a list of them', signal)].flat() as Scenario[];
}

export function checkScenarios(own: readonly Scenario[]): OwnScenario[] {
  const taken = new Set(SCENARIOS.map(({ id }) => id));
  return own.map((scenario): OwnScenario => {
    const { id, does, wire, shell } = (scenario ?? {}) as Partial<Record<string, unknown>>;
    if (typeof id !== 'string' || !/^[\w-]{1,64}$/.test(id))
      throw new Error(
        `a scenario has the id ${JSON.stringify(id)}; give it up to 64 letters, digits, - and _`,
      );
    if (taken.has(id) || isSearchId(id)) throw new Error(`the id ${id} is taken; give that scenario another`);
    if (typeof does !== 'string' || (typeof wire === 'function') === (typeof shell === 'function'))
      throw new Error(`the scenario ${id} needs a text "does", and one function, "wire" or "shell"`);
    taken.add(id);
    const late: Failure[] = [];
    const onLate = (failure: Failure): void => void (late[0] ??= failure);
    const common = { id, does: clip(does), boot: scenario.boot, late };
    return 'wire' in scenario && typeof wire === 'function'
      ? {
          ...common,
          wire: (bench, system) =>
            guard(bench, (watch) => scenario.wire(watch(bench), watch(system)), onLate),
        }
      : {
          ...common,
          shell: (bench, linux) =>
            guard(
              bench,
              (watch) => 'shell' in scenario && scenario.shell(watch(bench), watch(linux)),
              onLate,
            ),
        };
  });
}
