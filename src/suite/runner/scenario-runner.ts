import { attempt, play, type Attempt } from './attempt.ts';
import { pathFor } from './artifacts.ts';
import { KEEP_RUNNING } from '../api/failure.ts';
import { isSearchId } from '../search/ids.ts';
import type { Guests, Recordings, Start, TestGuest } from '../systems/guest.ts';
import type { RunOptions } from './options.ts';
import type { OwnScenario } from './own-scenarios.ts';

/** Every attempt that was made for a scenario. */
export interface Run {
  id: string;
  does: string;
  /** Why none was made. */
  refusal?: string;
  /** What brought a guest to the start that it shares with other scenarios. */
  start?: Attempt;
  attempts: Attempt[];
  /** What a user's scenario has thrown after it returned, which may be long after its guest has ended. */
  late?: OwnScenario['late'];
  /** The same failure with fewer steps. */
  shrunk?: Run;
}

/** Gives each scenario a fresh guest, restored from a start that was saved once where it shares one. */
export class ScenarioRunner<Saved = unknown> {
  onGuest?: (guest: TestGuest<Saved>, isStart: boolean) => void;
  private readonly starts = new Map<string, Promise<{ attempt: Attempt; saved?: Saved }>>();

  constructor(
    private readonly guests: Guests<Saved>,
    private readonly options: RunOptions,
    /** Gets every attempt that is made. */
    private readonly attempts: Attempt[],
  ) {}

  async run(scenario: OwnScenario, record = true): Promise<Run> {
    const { guests, options } = this;
    const { id, does, late } = scenario;
    const refusal = guests.refusal(scenario);
    if (refusal) return { id, does, refusal, attempts: [] };
    const shared = guests.sharedStart(scenario);
    const { attempt: start, saved } = shared ? await this.start(shared.name, shared.start) : {};
    const attempts: Attempt[] = [];
    if (start?.skipped) return { id, does, refusal: start.skipped, attempts };
    if (start && (start.failures.length > 0 || start.interrupted)) return { id, does, start, attempts };

    const mayTryAgain = ({ failures }: Attempt): boolean =>
      attempts.length < guests.tries && failures.length > 0 && failures[0].expected !== KEEP_RUNNING;
    do {
      const recordings = record
        ? this.recordings(attempts.length > 0 ? `${id}-again` : id, attempts.length === 0)
        : {};
      const open = (): Promise<TestGuest<Saved>> => this.open(scenario, recordings, saved, false);
      attempts.push(this.keep(await attempt(id, open, (guest) => play(scenario, guest), options)));
    } while (mayTryAgain(attempts[attempts.length - 1]));
    return { id, does, start, attempts, late };
  }

  private async open(
    start: Start,
    recordings: Recordings,
    saved: Saved | undefined,
    isStart: boolean,
  ): Promise<TestGuest<Saved>> {
    const guest = await this.guests.open(start, recordings, saved);
    this.onGuest?.(guest, isStart);
    return guest;
  }

  private keep(made: Attempt): Attempt {
    this.attempts.push(made);
    return made;
  }

  private recordings(name: string, isFirst: boolean): Recordings {
    const { trace, pcap, only, deep } = this.options;
    // The one scenario of a run gets the very names that were given.
    const isAlone = only?.length === 1 && !deep && !isSearchId(only[0]);
    return isAlone && isFirst ? { trace, pcap } : { trace: pathFor(trace, name), pcap: pathFor(pcap, name) };
  }

  private start(name: string, start: Start): Promise<{ attempt: Attempt; saved?: Saved }> {
    const make = async (): Promise<{ attempt: Attempt; saved?: Saved }> => {
      let saved: Saved | undefined;
      const open = (): Promise<TestGuest<Saved>> =>
        this.open(start, { trace: undefined, pcap: undefined }, undefined, true);
      const made = await attempt(name, open, async (guest) => (saved = await guest.save()), this.options);
      return { attempt: this.keep(made), saved };
    };
    const started = this.starts.get(name) ?? make();
    this.starts.set(name, started);
    return started;
  }
}
