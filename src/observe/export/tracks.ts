/** The Trace Event Format's records, as Perfetto and Chromium read them. Times are microseconds. */
import type { Code } from '../../device/chip/events.ts';

export const PROCESS = 1;
/** Events of one microsecond are set this far apart, so that they keep their order and a flow finds its slice. */
export const GRAIN = 0.004;

export type Emit = (record: object) => void;

/** Viewers count whole nanoseconds. */
export const rounded = (time: number): number => Math.round(1000 * time) / 1000;

interface Slice {
  name: string;
  ts: number;
  dur: number;
  args?: object;
}

/** A row of slices, of which each ends before the next begins. */
export class Track {
  private open?: Slice;

  constructor(
    readonly id: number,
    name: string,
    private readonly emit: Emit,
  ) {
    emit({ ph: 'M', pid: PROCESS, tid: id, name: 'thread_name', args: { name } });
    emit({ ph: 'M', pid: PROCESS, tid: id, name: 'thread_sort_index', args: { sort_index: id } });
  }

  /** `dur` is the longest that it lasts. */
  begin(slice: Slice): void {
    this.end(slice.ts - GRAIN / 4);
    this.open = slice;
  }

  end(time: number): void {
    if (this.open) this.add({ ...this.open, dur: Math.min(this.open.dur, time - this.open.ts) });
    this.open = undefined;
  }

  add({ name, ts, dur, args }: Slice): void {
    this.emit({ ph: 'X', pid: PROCESS, tid: this.id, cat: 'card', name, ts, dur: rounded(dur), args });
  }
}

/** After this long with no access, a function is taken to have returned. */
const QUIET_US = 200;

/** The driver's calls, as far as its accesses show them: each lasts from its first access to its last. */
export class Calls {
  private readonly stack: { name: string; ts: number }[] = [];
  private last = 0;

  constructor(private readonly track: Track) {}

  access(ts: number, code?: Code): void {
    const { stack } = this;
    const names = code ? [code.place.replace(/( \(|\+0x).*/, ''), ...code.callers].reverse() : [];
    let same = 0;
    while (ts - this.last < QUIET_US && same < stack.length && stack[same].name === names[same]) same++;
    this.end(same);
    for (const name of names.slice(same)) stack.push({ name, ts });
    this.last = ts;
  }

  /** Ends all but the outermost so many. */
  end(kept = 0): void {
    for (const { name, ts } of this.stack.splice(kept))
      this.track.add({ name, ts, dur: this.last + GRAIN / 2 - ts });
  }
}
