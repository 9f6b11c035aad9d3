import { parseBoard } from '../../server/adapter/spelling.ts';
import type { Driver } from '../instrument/driver.ts';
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

  constructor(
    private readonly guests: Guests,
    private readonly driver: Driver | undefined,
    private readonly results: Results,
    private readonly options: RunOptions & { jobs: number },
  ) {
    this.runner = new ScenarioRunner(guests, options, results.attempts);
  }

  async run(chosen: SuiteScenario[]): Promise<void> {
    const { driver, options } = this;
    const named = options.only?.filter(isSearchId) ?? [];
    const wanted = named.length === 0 && options.deep ? WHOLE_SEARCH : named;
    if (chosen.length > 0) options.onStart?.(chosen.length);
    await this.runAll(chosen);
    if (driver && wanted.length > 0 && !this.hasEnded) await this.search(driver, wanted);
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

  private async search(driver: Driver, wanted: readonly string[]): Promise<void> {
    const { options, results } = this;
    const lines = (results.lines = await driver.lines);
    const board = options.board === undefined ? undefined : parseBoard(options.board).name;
    const search = new Search(
      { code: driver.code, lines },
      { wanted, seed: options.seed, board, changed: results.changed },
    );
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
      await shrink(parts.steps, async (steps) => {
        const tried = await this.runner.run(parts.only(steps), false);
        const fails = expectedOf(tried) === expectedOf(run);
        if (fails) run.shrunk = tried;
        return fails;
      });
    });
  }

  private async debug(debug: NonNullable<RunOptions['debug']>): Promise<void> {
    const { guests, options, results } = this;
    const wrong = [...results.planned].filter(([, run]) => run && results.hasRegressions(run));
    // A failure comes before a mere finding.
    const [scenario, run] =
      wrong.find(([, one]) => one?.attempts.at(-1)?.failures.length) ?? wrong.at(0) ?? [];
    if (!scenario || !run)
      return options.progress('Nothing went wrong, so there is nothing for gdb to stop at');
    options.progress(`Running ${run.id} again, for gdb`);
    const runner = new ScenarioRunner(
      guests,
      { ...options, trace: undefined, pcap: undefined },
      results.attempts,
    );
    if (!(await debugRun(scenario, run, runner, debug)))
      options.progress('The second run did not get to the same place');
  }
}
