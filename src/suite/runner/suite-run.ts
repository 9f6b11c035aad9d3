import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { secondsSince } from './attempt.ts';
import { REPORT_VERSION, changedFunctions } from '../report/baseline.ts';
import { debugRun } from './debug.ts';
import { rankSuspects } from './rank.ts';
import type { SourceLines } from '../instrument/source-lines.ts';
import type { Driver } from '../instrument/driver.ts';
import type { Guests } from '../systems/guest.ts';
import type { RunOptions } from './options.ts';
import { inPool } from './pool.ts';
import type { Digests, Report, ScenarioResult, Setup } from '../report/types.ts';
import { rerunCommand } from './rerun.ts';
import { Runner, type Run } from './runner.ts';
import { isSearchId } from '../search/ids.ts';
import { Search, shrinkRun } from '../search/search.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { hasNews, judge, type Context, type Verdict } from './verdict.ts';

const WHOLE_SEARCH = ['race', 'error', 'sequence'];

/** One run of the suite: its scenarios, then the search, and the report of both. */
export class SuiteRun {
  /** In the report's order, each with its run once that has ended. */
  private readonly planned = new Map<SuiteScenario, Run | undefined>();
  private readonly runner: Runner;
  private readonly digests?: Digests;
  private readonly changed: string[];
  private readonly context: Context;
  private lines?: SourceLines;
  /** The scenario after which the rest were left out. */
  private bailedAt?: string;

  constructor(
    private readonly guests: Guests,
    private readonly driver: Driver | undefined,
    private readonly chosen: SuiteScenario[],
    private readonly options: RunOptions & { jobs: number },
    private readonly setup: Setup,
    private readonly started: number,
  ) {
    const { baseline, only, deep } = options;
    this.runner = new Runner(guests, options, only?.length === 1 && !deep && chosen.length === 1);
    this.digests = driver && { code: driver.code.digests(), source: driver.sourceDigests() };
    this.changed = changedFunctions(baseline, this.digests);
    this.context = {
      baseline,
      rerun: (id) => rerunCommand(options, !driver, id),
      rank: (attempt, start) =>
        driver ? rankSuspects(attempt, start, this.changed, driver.code, this.lines) : [],
    };
  }

  async run(): Promise<void> {
    const { driver, options } = this;
    const named = options.only?.filter(isSearchId) ?? [];
    const wanted = named.length === 0 && options.deep ? WHOLE_SEARCH : named;
    await this.runAll(this.chosen);
    if (driver && wanted.length > 0 && !this.hasEnded) await this.search(driver, wanted);
    if (options.debug && !options.signal?.aborted) await this.debug(options.debug);
  }

  /** How often each instruction of the driver has run. */
  counts(): Float64Array {
    const sums = new Float64Array(this.driver?.code.size ?? 0);
    for (const attempt of new Set(this.runs().flatMap(({ start, attempts }) => [start, ...attempts])))
      attempt?.counts?.forEach((count, position) => (sums[position] += count));
    return sums;
  }

  /** Where the scenarios that an abort has cut short left their evidence. */
  interruptedFolders(): string[] {
    return this.runner.attempts.flatMap(({ interrupted, evidence }) =>
      interrupted && evidence ? dirname(evidence.console) : [],
    );
  }

  /** Returns the report, and removes the evidence that it does not name. */
  finish(): Report {
    const counts = this.counts();
    const code = this.driver?.code;
    const ran = new Set(code?.parts.filter(({ start }) => counts[start] > 0).map(({ name }) => name));
    const report = { ...this.report(), neverRan: code?.functions.filter((name) => !ran.has(name)) };
    const named = [
      ...report.scenarios.flatMap((result) => [result, result.firstTryEvidence]),
      ...report.findings,
    ];
    for (const { evidence, isNewEvidence, interrupted } of this.runner.attempts) {
      const isNamed = named.some((item) => item?.console === evidence?.console);
      if (evidence && isNewEvidence && !interrupted && !isNamed)
        rmSync(dirname(evidence.console), { recursive: true, force: true });
    }
    return report;
  }

  private get hasEnded(): boolean {
    return this.bailedAt !== undefined || this.options.signal?.aborted === true;
  }

  private runs(): Run[] {
    return [...this.planned.values()].filter((run) => run !== undefined);
  }

  private verdict(): Verdict {
    return judge(this.runs(), this.context);
  }

  private report(): Report {
    const { bailedAt } = this;
    const { scenarios, findings } = this.verdict();
    const left = [...this.planned].filter(([, run]) => !run && bailedAt !== undefined);
    const skips = left.map(([{ id, does }]): ScenarioResult => ({
      id,
      result: 'skip',
      does,
      reason: `${bailedAt} has failed`,
      seconds: 0,
    }));
    const stoppedRecordings = this.runner.attempts.flatMap((attempt) => attempt.stoppedRecordings);
    return {
      version: REPORT_VERSION,
      passed: !hasNews({ scenarios, findings }) && stoppedRecordings.length === 0,
      setup: this.setup,
      scenarios: [...scenarios, ...skips],
      findings,
      oneOffs: [],
      digests: this.digests,
      stoppedRecordings,
      seconds: secondsSince(this.started),
    };
  }

  /** `isWanted` says which of the runs go into the report. */
  private async runAll(
    scenarios: SuiteScenario[],
    isWanted: (run: Run) => boolean = () => true,
  ): Promise<void> {
    const { options, planned } = this;
    const bails = (run: Run): boolean => options.bail === true && hasNews(judge([run], this.context));
    for (const scenario of scenarios) planned.set(scenario, undefined);
    const runOne = async (scenario: SuiteScenario): Promise<Run> => {
      const run = await this.runner.run(scenario);
      if ([run.start, ...run.attempts].some((attempt) => attempt?.failures.length))
        this.lines = await this.driver?.lines;
      if (isWanted(run)) this.tell(scenario, run);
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
    this.bailedAt = last.id;
    // Other guests may have got further meanwhile, which depends on the host.
    for (const scenario of scenarios.slice(runs.length)) {
      if (isSearchId(scenario.id)) planned.delete(scenario);
      else planned.set(scenario, undefined);
    }
  }

  private tell(scenario: SuiteScenario, run: Run): void {
    const { onResult, onReport } = this.options;
    this.planned.set(scenario, run);
    if (!onResult && !onReport) return;
    const report = this.report();
    const result = report.scenarios.find(({ id }) => id === run.id);
    if (result) onResult?.(result);
    if (result) onReport?.(report, result, this.planned.size);
  }

  private async search(driver: Driver, wanted: readonly string[]): Promise<void> {
    const { options, setup, changed } = this;
    const lines = (this.lines = await driver.lines);
    const board = options.board === undefined ? undefined : setup.board;
    const search = new Search({ code: driver.code, lines }, { wanted, seed: options.seed, board, changed });
    const wentWrong = ({ start, attempts }: Run): boolean =>
      [attempts.at(-1) ?? start].some(
        (attempt) => attempt && attempt.failures.length + attempt.cases.length > 0,
      );
    await this.runAll(search.surveys(), wentWrong);
    if (!this.hasEnded) await this.runAll(search.scenarios());

    const firsts = this.verdict().scenarios.filter(
      ({ result, known, sameAs }) => result === 'fail' && !known && !sameAs,
    );
    // An id that a user gives with its steps is run as it is spelt.
    const isSpelt = (id: string): boolean => wanted.includes(id) && !/^race(:[^:]+){2}$/.test(id);
    const toShrink = [...this.planned].filter(
      ([{ id, parts }]) => parts && !isSpelt(id) && firsts.some((first) => first.id === id),
    );
    if (toShrink.length > 0)
      options.progress(`Cutting ${toShrink.length} of the search's failures down to their fewest steps`);
    const unrecorded = (scenario: SuiteScenario): Promise<Run> => this.runner.run(scenario, false);
    await inPool(toShrink, options.jobs, async ([scenario, run]) => {
      if (run && !options.signal?.aborted) run.shrunk = await shrinkRun(scenario, run, unrecorded);
    });
  }

  private async debug(debug: NonNullable<RunOptions['debug']>): Promise<void> {
    const { guests, options } = this;
    const wrong = [...this.planned].filter(([, run]) => run && hasNews(judge([run], this.context)));
    // A failure comes before a mere finding.
    const [scenario, run] =
      wrong.find(([, one]) => one?.attempts.at(-1)?.failures.length) ?? wrong.at(0) ?? [];
    if (!scenario || !run)
      return options.progress('Nothing went wrong, so there is nothing for gdb to stop at');
    options.progress(`Running ${run.id} again, for gdb`);
    const runner = new Runner(guests, { ...options, trace: undefined, pcap: undefined }, false);
    if (!(await debugRun(scenario, run, runner, debug)))
      options.progress('The second run did not get to the same place');
    this.runner.attempts.push(...runner.attempts);
  }
}
