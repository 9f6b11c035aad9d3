import type { Bench } from '../api/bench.ts';
import type { Linux } from '../systems/linux.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** Runs the part of an operation in which the driver is disturbed. It may run it many times, or refuse to go on. */
export type Instrument = (act: () => Promise<unknown>) => Promise<void>;

export interface Operation extends Pick<SuiteScenario, 'boot' | 'countsLeaks'> {
  name: string;
  /** As in "while …". */
  during: string;
  /** It is cheap, and leaves things as they were, so each point gets a go of its own. */
  repeats?: boolean;
  /** It runs in a task, which is kept waiting this long at a few points so that timers come due. */
  timerSeconds?: number;
  /** The only entries into the driver that are held. These come at every turn, so other operations leave them out. */
  only?: 'transmit' | 'statistics';
  /** What the driver's own timers do is part of it. Whatever resets the chip always is. */
  withOwnWork?: boolean;
  /** It resets the chip, which is slow. So these share one scenario: the helpers, or all that its entry points call. */
  together?: 'helpers' | 'callees';
  /** Sets things up, calls `instrument` once, and checks what was asked. */
  run(bench: Bench, linux: Linux, instrument: Instrument): Promise<unknown>;
  /** What comes in while the driver is held, in place of a frame and a full counter. */
  meanwhile?(bench: Bench): void;
}
