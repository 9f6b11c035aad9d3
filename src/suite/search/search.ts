import { UsageError } from '../../host/errors.ts';
import { Failure, Skip, testedNothing } from '../api/failure.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';
import { AFTER_FAILURE, errorPathsOf } from './error-paths.ts';
import { isRelated } from './ids.ts';
import type { Operation } from './operation.ts';
import { OPERATIONS, TRAFFIC } from './operations.ts';
import { racesOf } from './races.ts';
import { parseSequence, randomSequences } from './sequences.ts';
import type { SearchScenario, Subject } from './search-scenario.ts';
import { emptyProfile, takeProfile, type Profile } from '../instrument/profile.ts';

export interface SearchOptions {
  /** Ids, or their first parts. */
  wanted: readonly string[];
  seed: number;
  /** The name of the board that the run has chosen, if it has. */
  board: string | undefined;
  /** The functions that differ from the baseline's. */
  changed: readonly string[];
}

const ALL_OPERATIONS = [...OPERATIONS, TRAFFIC];

/** The first parts of the ids that an operation has. */
const kindsOf = (operation: Operation): string[] => [
  'survey',
  ...(OPERATIONS.includes(operation) ? ['race'] : []),
  ...(operation.name in AFTER_FAILURE ? ['error'] : []),
];

/** Refuses the ids that no driver could have. */
export function checkSearchIds(ids: readonly string[]): void {
  for (const id of ids) {
    const [kind, name] = id.split(':');
    const names = ALL_OPERATIONS.filter((one) => kindsOf(one).includes(kind)).map((one) => one.name);
    if (id.includes(':') && kind !== 'sequence' && !names.includes(name))
      throw new UsageError(
        `--only: the search has no ${JSON.stringify(`${kind}:${name}`)}; after "${kind}:" give one of ${names.join(', ')}`,
      );
  }
}

/** Makes scenarios that hold the driver or fail its calls. It first runs each operation undisturbed, and records which code runs. */
export class Search {
  private readonly profiles = new Map<Operation, Profile>();

  constructor(
    private readonly subject: Subject,
    private readonly options: SearchOptions,
  ) {}

  /** These must have been run before `scenarios` is called. */
  profileScenarios(): SuiteScenario[] {
    const needs = (operation: Operation): boolean =>
      kindsOf(operation).some((kind) => this.wants(`${kind}:${operation.name}`));
    return ALL_OPERATIONS.filter(needs).map((operation) => {
      const profile = emptyProfile();
      this.profiles.set(operation, profile);
      return {
        id: `survey:${operation.name}`,
        does: `Watch the driver, undisturbed, while ${operation.during}`,
        boot: operation.boot,
        countsLeaks: operation.countsLeaks,
        shell: (bench, linux) =>
          operation.run(bench, linux, async (act) => {
            await takeProfile(linux, profile, act);
            throw new Skip('it has seen what it came for');
          }),
      };
    });
  }

  /** Those of a changed function come first, then those of an operation that runs one. `pick` takes a shard's. */
  scenarios(pick: (all: SuiteScenario[]) => SuiteScenario[]): SuiteScenario[] {
    const { subject, options } = this;
    const isChanged = (name: string | undefined): boolean => options.changed.includes(name ?? '');
    const ranked = [...this.profiles].flatMap(([operation, profile]) => {
      const kinds = kindsOf(operation);
      const runsChange = [...profile.counts.keys()].some((position) =>
        isChanged(subject.code.part(position)?.name),
      );
      return [
        ...(kinds.includes('race') ? racesOf(operation, profile, subject) : []),
        ...(kinds.includes('error') ? errorPathsOf(operation, profile, subject) : []),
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
    const wanted = [...chosen, ...exact.map((id) => this.spelled(id, all))];
    // Shards must agree on the order, whatever baseline each has.
    const picked = pick(wanted.toSorted((one, other) => (one.id < other.id ? -1 : 1)));
    return wanted.filter((scenario) => picked.includes(scenario));
  }

  private wants(id: string): boolean {
    return this.options.wanted.some((wanted) => isRelated(wanted, id));
  }

  /** A race with only some of its points, or any sequence. */
  private spelled(id: string, all: SearchScenario[]): SuiteScenario {
    const steps = id.slice(id.lastIndexOf(':') + 1).split('+');
    const parts = all.find(
      (whole) => id.startsWith('race:') && id === `${whole.id}:${steps.join('+')}`,
    )?.parts;
    const part = parts && steps.every((step) => parts.steps.includes(step)) ? parts.only(steps) : undefined;
    const scenario = part ?? parseSequence(id, this.options.board);
    return scenario ?? this.stale(id);
  }

  /** An id of another build gets a result of its own, and so costs no other. */
  private stale(id: string): SuiteScenario {
    const [kind, , name = 'others', offsets] = id.split(':') as (string | undefined)[];
    // A lock may well be the fix that has left nowhere to hold it.
    const isSafe = kind === 'race' && !offsets && ['others', ...this.subject.code.functions].includes(name);
    const ending = isSafe
      ? testedNothing('the operation runs no such code that an interrupt could come into')
      : new Failure(
          'the search to make this id for the driver',
          "it does not; after a change to the driver, give only the id's first parts",
        );
    return {
      id,
      does: 'Look for this among the scenarios of the search',
      shell: () => Promise.reject(ending),
    };
  }
}
