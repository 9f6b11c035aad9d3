import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { Limit } from '../api/bench.ts';
import { keepArtifacts } from './artifacts.ts';
import { Failure, Skip } from '../api/failure.ts';
import { clip } from '../report/text.ts';
import type { Finding, Observations, TestGuest } from '../systems/guest.ts';
import { noteMoments, type Moments } from './moments.ts';
import type { RunOptions } from './options.ts';
import type { Artifacts } from '../report/types.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** All that came of one scenario on one fresh guest. It judges nothing. */
export interface Attempt extends Pick<Observations, 'suspects' | 'moment' | 'counts' | 'code'> {
  /** Only if a debugger is to follow. */
  moments?: Moments;
  findings: Finding[];
  /** The expectations that were not met. One that ended the scenario comes first. */
  failures: { expected: string; came: string }[];
  /** Why it did not apply. */
  skipped?: string;
  /** The run was ended meanwhile. */
  interrupted?: boolean;
  /** Kept if anything went wrong. `areArtifactsNew` is false if an earlier run had left the same. */
  artifacts?: Artifacts;
  areArtifactsNew?: boolean;
  stoppedRecordings: string[];
  seconds: number;
}

export const secondsSince = (start: number): number => Math.round((performance.now() - start) / 100) / 10;

/** Does `work` on a guest, ends it, and tells what happened. It throws only what is no fault of the driver's. */
export async function attempt<Saved>(
  id: string,
  open: () => Promise<TestGuest<Saved>>,
  work: (guest: TestGuest<Saved>) => Promise<unknown>,
  options: RunOptions,
  start = performance.now(),
): Promise<Attempt> {
  const { signal, onCard, debug, at } = options;
  const guest = await open();
  const { bench, adapter } = guest;
  const moments = debug && noteMoments(guest, at);
  const abort = (): void => bench.clock.abort(new Error('the test was aborted'));
  signal?.addEventListener('abort', abort);
  let ending: unknown;
  try {
    if (signal?.aborted) abort();
    onCard?.(adapter);
    await guest.begin();
    await work(guest);
    // A reply may have been found wanting after the last wait.
    await bench.wait(0);
  } catch (error) {
    ending = guest.explain(error);
  }
  signal?.removeEventListener('abort', abort);

  // Ctrl-C may reach QEMU first, so nothing that ends with it counts.
  const interrupted = ending !== undefined && signal?.aborted;
  const failures = interrupted ? [] : [...(ending instanceof Failure ? [ending] : []), ...bench.failures];
  const { screenshot, findings, ...observed } = await guest.close(failures.at(0));
  const isError =
    ending !== undefined && !(ending instanceof Failure || ending instanceof Skip) && !interrupted;
  const keep = !isError && (failures.length > 0 || findings.length > 0 || interrupted);
  // A recording that the user has named is wanted too, but a pipe cannot be written twice.
  const named = [guest.artifacts.trace, guest.artifacts.capture].filter(
    (path) => dirname(path) !== guest.artifacts.folder,
  );
  const isWanted =
    (keep || at !== undefined || named.length > 0) &&
    named.every((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  if (guest.located && !guest.isDebugged && isWanted && !isError && !interrupted) {
    guest.artifacts.remove();
    return attempt(id, guest.located, work, options, start);
  }
  const kept = keep ? keepArtifacts(guest.artifacts, screenshot, id) : void guest.artifacts.remove();
  if (isError) throw ending;
  const { intervention } = guest.system;
  const how = intervention ? `, with ${intervention.how}` : '';
  return {
    ...observed,
    moments,
    findings,
    failures: failures.map((failure) => ({
      expected: clip(failure.expected),
      came: clip(failure.came) + (failure === ending ? how : ''),
    })),
    skipped: ending instanceof Skip ? clip(ending.message) : undefined,
    interrupted,
    artifacts: kept?.artifacts,
    areArtifactsNew: kept?.isNew,
    stoppedRecordings: adapter.lostRecording ? adapter.failures : [],
    seconds: secondsSince(start),
  };
}

/** A scenario, and then what is asked after every one. */
export async function play(scenario: SuiteScenario, { bench, system }: TestGuest<unknown>): Promise<void> {
  try {
    const agreed = bench.receiving && bench.duplexAgrees;
    if ('wire' in scenario) await scenario.wire(bench, system);
    else if (system.linux) await scenario.shell(bench, system.linux);
    if (!system.isUp) return;
    bench.fault('clear');
    await bench.flows();
    // Pings do not mind a mismatch.
    if (agreed) await bench.expectDuplex(Limit.NOTICE);
  } catch (error) {
    if (!(error instanceof Failure) || error.about.length > 0) throw error;
    throw new Failure(error.expected, error.came, scenario.about);
  }
}
