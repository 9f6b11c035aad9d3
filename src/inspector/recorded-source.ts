import { basename } from 'node:path';
import { TraceError, TraceReader } from '../observe/trace/reader.ts';
import { Reconstruction } from '../observe/trace/reconstruction.ts';
import { Replay } from '../observe/trace/replay.ts';
import { FileWatch } from './file-watch.ts';
import { Moment } from './moment.ts';
import { newId, type Source, type View } from './source.ts';
import type { RecordingView } from './views.ts';

/** A trace file as it was when it was read. Each earlier time is reached by reading it again. */
class Recording {
  readonly id = newId();
  readonly watch: FileWatch;
  /** Where tabs begin. */
  readonly first: View;
  private readonly path: string;
  private readonly Follower: typeof Replay | typeof Reconstruction;
  private readonly whole: Moment;
  private readonly note?: string;

  constructor(trace: TraceReader, until: number) {
    this.path = trace.path;
    this.watch = new FileWatch(trace.path);
    const replay = new Replay(trace);
    const replayed = new Moment(trace, replay, Infinity);
    const cause = trace.fromEarlierModel ? 'An earlier model made this trace' : 'This trace does not replay';
    this.note = replay.difference && `${cause}. All its events are here, but the registers are approximate.`;
    this.Follower = replay.difference ? Reconstruction : Replay;
    this.whole = replay.difference ? this.follow(Infinity) : replayed;
    this.first = this.at(until);
  }

  /** Throws a TraceError if the file no longer holds this recording. */
  at(time: number): View {
    const { whole } = this;
    const moment = time >= whole.time ? whole : this.follow(Math.max(time, whole.start));
    const { monitor, cable, findings } = moment;
    const laterFindings = whole.findings.all
      .filter(({ id }) => !findings.all.some((finding) => finding.id === id))
      .map((finding) => ({
        ...finding,
        until: whole.monitor.around(finding.id).at(-1)?.time ?? finding.time,
      }));
    const { start, time: duration, problem } = whole;
    const recording = { name: basename(this.path), start, duration, problem, note: this.note, laterFindings };
    return {
      kept: monitor.kept,
      update: (lines, frames) => ({
        ...monitor.update(moment.time, lines, frames),
        cable,
        recording: { ...recording, file: this.watch.change },
      }),
      around: (rule) => monitor.around(rule),
      stories: (wanted) => monitor.stories(wanted),
    };
  }

  private follow(until: number): Moment {
    this.checkFile();
    const trace = new TraceReader(this.path);
    const moment = new Moment(trace, new this.Follower(trace), until);
    this.checkFile();
    return moment;
  }

  private checkFile(): void {
    const { change } = this.watch;
    if (change !== undefined && change !== 'grown')
      throw new TraceError(`${JSON.stringify(this.path)} cannot be read again`);
  }
}

export class RecordedSource implements Source {
  readonly live = false;
  readonly name: string;
  private readonly path: string;
  private recording: Recording;
  private lastChange?: RecordingView['file'];

  constructor(trace: TraceReader, until: number) {
    this.path = trace.path;
    this.name = basename(trace.path);
    this.recording = new Recording(trace, until);
  }

  get id(): string {
    return this.recording.id;
  }

  get first(): View {
    return this.recording.first;
  }

  at(time: number): View | undefined {
    try {
      return this.recording.at(time);
    } catch (error) {
      if (error instanceof TraceError) return undefined;
      throw error;
    }
  }

  hasChanged(): boolean {
    const before = this.lastChange;
    this.lastChange = this.recording.watch.change;
    return this.lastChange !== before;
  }

  request([name]: unknown[]): void {
    if (name !== 'reopen' || this.recording.watch.change === 'pipe')
      throw new Error('a recording takes only reopen, and only if it is a file');
    this.recording = new Recording(new TraceReader(this.path), Infinity);
  }

  close(): void {}
}
