import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Driver } from '../instrument/driver.ts';
import type { SourceLines } from '../instrument/source-lines.ts';
import { REPORT_VERSION, type Baseline } from '../report/baseline.ts';
import { changedFunctions, withNewNames } from '../report/changes.ts';
import { goneSince } from '../report/known.ts';
import type { Digests, Report, ScenarioResult, Setup } from '../report/types.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { secondsSince, type Attempt } from './attempt.ts';
import type { SuiteOptions } from './options.ts';
import { rankSuspects } from './rank.ts';
import { rerunCommand } from './rerun.ts';
import type { Run } from './scenario-runner.ts';
import { hasRegressions, judge, type Context, type Verdict } from './verdict.ts';

interface Tested {
  /** As they were given. */
  options: SuiteOptions;
  driver?: Driver;
  baseline?: Baseline;
  setup(): Setup;
  started: number;
}

/** What a run has gathered so far, and its report. */
export class Results {
  /** In the report's order, each with its run once that has ended. */
  readonly planned = new Map<SuiteScenario, Run | undefined>();
  /** Every attempt so far, even those that no run holds. */
  readonly attempts: Attempt[] = [];
  /** The functions that differ from the baseline's. */
  readonly changed: string[];
  lines?: SourceLines;
  /** The scenario after which the rest were left out. */
  bailedAt?: string;
  private readonly digests?: Digests;
  private readonly context: Context;

  constructor(
    private readonly tested: Tested,
    private readonly onResult: (soFar: Report, result: ScenarioResult, planned: number) => void,
  ) {
    const { driver, options } = tested;
    this.digests = driver && { code: driver.code.digests(), source: driver.sourceDigests() };
    const baseline = tested.baseline && withNewNames(tested.baseline, this.digests);
    this.changed = changedFunctions(baseline, this.digests);
    this.context = {
      baseline,
      rerun: (id, withBaseline) => rerunCommand(options, id, withBaseline),
      rank: (attempt, start) =>
        driver ? rankSuspects(attempt, start, this.changed, driver.code, this.lines) : attempt.suspects,
    };
  }

  add(scenario: SuiteScenario, run: Run): void {
    this.planned.set(scenario, run);
    const report = this.report();
    const result = report.scenarios.find(({ id }) => id === run.id);
    if (result) this.onResult(report, result, this.planned.size);
  }

  verdict(): Verdict {
    return judge(this.runs(), this.context);
  }

  hasRegressions(run: Run): boolean {
    return hasRegressions(judge([run], this.context));
  }

  /** How often each instruction of the driver has run. */
  counts(): Float64Array {
    const sums = new Float64Array(this.tested.driver?.code.size ?? 0);
    for (const attempt of new Set(this.runs().flatMap(({ start, attempts }) => [start, ...attempts])))
      attempt?.counts?.forEach((count, position) => (sums[position] += count));
    return sums;
  }

  /** Where the scenarios that an abort has cut short left their artifacts. */
  interruptedFolders(): string[] {
    return this.attempts.flatMap(({ interrupted, artifacts }) =>
      interrupted && artifacts ? dirname(artifacts.console) : [],
    );
  }

  /** Returns the report, and removes the artifacts that it does not name. */
  finish(): Report {
    const { baseline } = this.context;
    const [report, counts, code] = [this.report(), this.counts(), this.tested.driver?.code];
    const named = new Set([...report.scenarios, ...report.findings].map((item) => item.console));
    for (const { artifacts, areArtifactsNew, interrupted } of this.attempts)
      if (artifacts && areArtifactsNew && !interrupted && !named.has(artifacts.console))
        rmSync(dirname(artifacts.console), { recursive: true, force: true });
    const ran = new Set(code?.parts.filter(({ start }) => counts[start] > 0).map(({ name }) => name));
    return {
      ...report,
      gone: baseline && goneSince(baseline, report),
      neverRan: code?.functions.filter((name) => !ran.has(name)),
    };
  }

  private runs(): Run[] {
    return [...this.planned.values()].filter((run) => run !== undefined);
  }

  private report(): Report {
    const { bailedAt, tested } = this;
    const { only, shard, signal } = tested.options;
    const { scenarios, findings } = this.verdict();
    const left = [...this.planned].filter(([, run]) => !run && bailedAt !== undefined);
    const reason = `${bailedAt} has failed`;
    const skips = left.map(([{ id, does }]): ScenarioResult => ({
      id,
      result: 'skip',
      does,
      reason,
      seconds: 0,
    }));
    const stoppedRecordings = this.attempts.flatMap((attempt) => attempt.stoppedRecordings);
    return {
      version: REPORT_VERSION,
      passed: !hasRegressions({ scenarios, findings }) && stoppedRecordings.length === 0,
      whole: !(only ?? shard ?? bailedAt ?? signal?.aborted),
      setup: tested.setup(),
      scenarios: [...scenarios, ...skips],
      findings,
      digests: this.digests,
      stoppedRecordings,
      seconds: secondsSince(tested.started),
    };
  }
}
