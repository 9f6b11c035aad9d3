import type { Driver } from '../instrument/driver.ts';
import { AnySystemSearch } from '../search/any-system.ts';
import { isSearchId } from '../search/ids.ts';
import { Search } from '../search/search.ts';
import { shrink } from '../search/shrink.ts';
import type { Guests } from '../systems/guest.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { debugRun } from './debug.ts';
import type { RunOptions } from './options.ts';
import { checkFiles } from './outputs.ts';
import { inPool } from './pool.ts';
import type { Results } from './results.ts';
import { ScenarioRunner, type Run } from './scenario-runner.ts';
import { inShard } from './select.ts';

const WHOLE_SEARCH = ['race', 'error', 'sequence'];

const expectedOf = ({ attempts }: Run): string | undefined =>
  attempts
    .at(-1)
    ?.failures.map(({ expected }) => expected)
    .join();

/** What runs when: the scenarios, then the search, and then the debugger. */
export class Schedule {
  private readonly runner: ScenarioRunner;
  /** The scenario that each shrunk run is of. */
  private readonly shrunk = new Map<Run, SuiteScenario>();

  constructor(
    private readonly guests: Guests,
    private readonly driver: Driver | undefined,
    private readonly results: Results,
    private readonly options: RunOptions & { jobs: number },
  ) {
    this.runner = new ScenarioRunner(guests, options, results.attempts);
  }

  async run(chosen: SuiteScenario[]): Promise<void> {
    const { options } = this;
    const named = options.only?.filter(isSearchId) ?? [];
    const wanted = named.length === 0 && options.deep ? WHOLE_SEARCH : named;
    if (chosen.length > 0) options.onStart?.(chosen.length);
    await this.runAll(chosen);
    if (wanted.length > 0 && !this.hasEnded) await this.search(wanted);
    if (options.debug && !options.signal?.aborted) await this.debug(options.debug);
  }

  private get hasEnded(): boolean {
    return this.results.bailedAt !== undefined || this.options.signal?.aborted === true;
  }

  /** `isWanted` says which of the runs go into the report. */
  private async runAll(
    scenarios: SuiteScenario[],
    isWanted: (run: Run) => boolean = () => true,
  ): Promise<void> {
    const { options, results } = this;
    const { planned } = results;
    const bails = (run: Run): boolean => options.bail === true && results.hasRegressions(run);
    checkFiles(
      options,
      scenarios.map(({ id }) => id),
    );
    for (const scenario of scenarios) planned.set(scenario, undefined);
    const runOne = async (scenario: SuiteScenario): Promise<Run> => {
      const run = await this.runner.run(scenario);
      if ([run.start, ...run.attempts].some((attempt) => attempt?.failures.length))
        results.lines = await this.driver?.lines;
      if (isWanted(run)) results.add(scenario, run);
      else planned.delete(scenario);
      return run;
    };
    const runs = await inPool(
      scenarios,
      options.jobs,
      runOne,
      (run) => options.signal?.aborted === true || bails(run),
    );
    const last = runs.at(-1);
    if (!last || options.signal?.aborted || !bails(last)) return;
    results.bailedAt = last.id;
    // Other guests may have got further meanwhile, which depends on the host.
    for (const scenario of scenarios.slice(runs.length)) {
      if (isSearchId(scenario.id)) planned.delete(scenario);
      else planned.set(scenario, undefined);
    }
  }

  private async searchFor(wanted: readonly string[]): Promise<Search | AnySystemSearch> {
    const { driver, guests, options, results } = this;
    const { seed } = options;
    if (!driver)
      return new AnySystemSearch(wanted, seed, guests.board, (scenario) => !guests.refusal(scenario));
    const lines = (results.lines = await driver.lines);
    const board = options.board === undefined ? undefined : guests.board;
    return new Search({ code: driver.code, lines }, { wanted, seed, board, changed: results.changed });
  }

  private async search(wanted: readonly string[]): Promise<void> {
    const { options, results } = this;
    const search = await this.searchFor(wanted);
    const wentWrong = ({ start, attempts }: Run): boolean =>
      [attempts.at(-1) ?? start].some(
        (attempt) => attempt && attempt.failures.length + attempt.findings.length > 0,
      );
    await this.runAll(search.profileScenarios(), wentWrong);
    if (!this.hasEnded) await this.runAll(search.scenarios((all) => inShard(all, options.shard)));

    const firsts = results
      .verdict()
      .scenarios.filter(({ result, known, sameAs }) => result === 'fail' && !known && !sameAs);
    // An id that a user gives with its steps is run as it is spelt.
    const isSpelt = (id: string): boolean => wanted.includes(id) && !/^race(:[^:]+){2}$/.test(id);
    const toShrink = [...results.planned].filter(
      ([{ id, parts }]) => parts && !isSpelt(id) && firsts.some((first) => first.id === id),
    );
    if (toShrink.length > 0)
      options.progress(`Cutting ${toShrink.length} of the search's failures down to their fewest steps`);
    await inPool(toShrink, options.jobs, async ([{ parts }, run]) => {
      if (!parts || !run || !expectedOf(run) || options.signal?.aborted) return;
      const failsWith = async (steps: string[]): Promise<boolean> => {
        const part = parts.only(steps);
        const tried = await this.runner.run(part, false);
        const fails = expectedOf(tried) === expectedOf(run);
        if (fails) this.shrunk.set((run.shrunk = tried), part);
        return fails;
      };
      await shrink(parts.steps, failsWith, parts.likeliest?.());
    });
  }

  private async debug(debug: NonNullable<RunOptions['debug']>): Promise<void> {
    const { guests, options, results } = this;
    const { at } = options;
    const wrong = [...results.planned].filter(
      ([, run]) => run && (at !== undefined || results.hasRegressions(run)),
    );
    // A failure comes before a mere finding.
    const [whole, run] = wrong.find(([, one]) => one?.attempts.at(-1)?.failures.length) ?? wrong.at(0) ?? [];
    if (!whole || !run) return options.progress('Nothing went wrong, so there is nothing for gdb to stop at');
    if (guests.tries > 1)
      return options.progress(`gdb needs a run that repeats, and ${guests.whyNotReproducible}`);
    const shown = (at === undefined && run.shrunk) || run;
    options.progress(`Running ${shown.id} again, for gdb`);
    const fresh = new ScenarioRunner(guests, options, results.attempts);
    if (await debugRun(this.shrunk.get(shown) ?? whole, shown, { old: this.runner, fresh }, debug, at))
      return;
    options.progress(
      at === undefined
        ? 'The second run did not get to the same place'
        : `The scenario had ended by ${at} s; give --at a time from its trace`,
    );
  }
}
