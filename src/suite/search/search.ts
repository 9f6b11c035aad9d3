import { UsageError } from '../../host/errors.ts';
import { Skip } from '../api/failure.ts';
import type { Run } from '../runner/runner.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { AFTER_FAILURE, errorPathsOf } from './error-paths.ts';
import { isRelated } from './ids.ts';
import { LOAD, OPERATIONS, TRAFFIC, type Operation } from './operations.ts';
import { racesOf } from './races.ts';
import { parseSequence, randomSequences } from './sequences.ts';
import { shrink } from './shrink.ts';
import type { SteeredScenario, Subject } from './steered-scenario.ts';
import { emptySurvey, takeSurvey, type Survey } from '../instrument/profile.ts';

export interface SearchOptions {
  /** Ids, or their first parts. */
  wanted: readonly string[];
  seed: number;
  /** The name of the board that the run has chosen, if it has. */
  board: string | undefined;
  /** The functions that differ from the baseline's. */
  changed: readonly string[];
}

/** Makes scenarios that steer the driver. It first does each operation plainly, to learn what code that runs. */
export class Search {
  private readonly surveyed = new Map<Operation, Survey>();

  constructor(
    private readonly subject: Subject,
    private readonly options: SearchOptions,
  ) {}

  /** These must have been run before `scenarios` is called. */
  surveys(): SuiteScenario[] {
    const operations = [...OPERATIONS, LOAD, TRAFFIC];
    for (const [kind, name] of this.options.wanted.map((id) => id.split(':'))) {
      const names = operations
        .filter((one) => [...this.kindsOf(one), 'survey'].includes(kind))
        .map((one) => one.name);
      if (name && kind !== 'sequence' && !names.includes(name))
        throw new UsageError(
          `--only: the search has no ${JSON.stringify(`${kind}:${name}`)}; after "${kind}:" give one of ${names.join(', ')}`,
        );
    }
    const needs = (operation: Operation): boolean =>
      [...this.kindsOf(operation), 'survey'].some((kind) => this.wants(`${kind}:${operation.name}`));
    return operations.filter(needs).map((operation) => {
      const survey = emptySurvey();
      this.surveyed.set(operation, survey);
      return {
        id: `survey:${operation.name}`,
        does: `Watch the driver, with no steering, while ${operation.during}`,
        boot: operation.boot,
        countsLeaks: operation.countsLeaks,
        shell: (bench, linux) =>
          operation.run(bench, linux, async (act) => {
            await takeSurvey(linux, survey, act);
            throw new Skip('it has seen what it came for');
          }),
      };
    });
  }

  /** Those that steer a changed function come first, then those of an operation that runs one. */
  scenarios(): SuiteScenario[] {
    const { subject, options } = this;
    const isChanged = (name: string | undefined): boolean => options.changed.includes(name ?? '');
    const ranked = [...this.surveyed].flatMap(([operation, survey]) => {
      const kinds = this.kindsOf(operation);
      const runsChange = [...survey.counts.keys()].some((position) =>
        isChanged(subject.code.part(position)?.name),
      );
      return [
        ...(kinds.includes('race') ? racesOf(operation, survey, subject) : []),
        ...(kinds.includes('error') ? errorPathsOf(operation, survey, subject) : []),
      ].map((scenario) => ({ scenario, rank: scenario.functions.some(isChanged) ? 0 : runsChange ? 1 : 2 }));
    });
    const all = [
      ...ranked.sort((one, other) => one.rank - other.rank).map(({ scenario }) => scenario),
      ...randomSequences(options.seed, options.board),
    ];
    const chosen = all.filter(({ id }) =>
      options.wanted.some((wanted) => isRelated(wanted, id) && wanted.length <= id.length),
    );
    const exact = options.wanted.filter(
      (wanted) =>
        wanted.includes(':') &&
        !wanted.startsWith('survey') &&
        !chosen.some(({ id }) => isRelated(wanted, id) && wanted.length <= id.length),
    );
    return [...chosen, ...exact.map((id) => this.spelled(id, all))];
  }

  private kindsOf(operation: Operation): string[] {
    return [
      ...(OPERATIONS.includes(operation) ? ['race'] : []),
      ...(operation.name in AFTER_FAILURE ? ['error'] : []),
    ];
  }

  private wants(id: string): boolean {
    return this.options.wanted.some((wanted) => isRelated(wanted, id));
  }

  /** A race with only some of its points, or any sequence. */
  private spelled(id: string, all: SteeredScenario[]): SuiteScenario {
    const steps = id.slice(id.lastIndexOf(':') + 1).split('+');
    const parts = all.find(
      (whole) => id.startsWith('race:') && id === `${whole.id}:${steps.join('+')}`,
    )?.parts;
    const part = parts && steps.every((step) => parts.steps.includes(step)) ? parts.only(steps) : undefined;
    const scenario = part ?? parseSequence(id, this.options.board);
    if (scenario) return scenario;
    throw new UsageError(
      `--only: the search makes no ${JSON.stringify(id)} for this driver; after a change to the driver, give only the id's first parts`,
    );
  }
}

/** The same failure with as few of the scenario's steps as can be found, if fewer will do. */
export async function shrinkRun(
  { parts }: SuiteScenario,
  run: Run,
  again: (scenario: SuiteScenario) => Promise<Run>,
): Promise<Run | undefined> {
  const expectedOf = ({ attempts }: Run): string | undefined =>
    attempts
      .at(-1)
      ?.failures.map(({ expected }) => expected)
      .join();
  let shrunk: Run | undefined;
  if (!parts || !expectedOf(run)) return undefined;
  await shrink(parts.steps, async (steps) => {
    const tried = await again(parts.only(steps));
    const fails = expectedOf(tried) === expectedOf(run);
    if (fails) shrunk = tried;
    return fails;
  });
  return shrunk;
}
