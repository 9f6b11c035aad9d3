import { describePartner } from '../device/board/negotiation.ts';
import type { CardEvent } from '../device/chip/events.ts';
import { Findings, selectRules } from '../observe/rules/rules.ts';
import { TraceError, type TraceReader } from '../observe/trace/reader.ts';
import type { Reconstruction } from '../observe/trace/reconstruction.ts';
import type { Replay } from '../observe/trace/replay.ts';
import { HISTORY_EVENTS } from '../observe/views/history.ts';
import type { Mode } from '../device/timing/modes.ts';
import { Monitor, SAMPLE_US } from './monitor.ts';
import type { Update } from './views.ts';

const MONITORED = new Set<string>(HISTORY_EVENTS);

/** A trace followed up to a time. */
export class Moment {
  readonly monitor: Monitor;
  readonly findings = new Findings(selectRules('all'));
  readonly cable: Update['cable'] = { drops: {}, faults: '' };
  /** Not 0 for a trace that begins at a resume. */
  start = 0;
  time = 0;
  problem?: string;
  private nextSample = 0;

  constructor(trace: TraceReader, follower: Replay | Reconstruction, until: number) {
    const { header } = trace;
    this.monitor = new Monitor(follower, header.mode as Mode, () => false, this.findings, header);
    this.advanceTo(this.start);
    // A replay reads ahead, and so reports findings and cable drops from past its end.
    follower.onEvent = (event) => event.time <= until && this.observe(event);
    try {
      follower.run(until);
      if (trace.cut)
        this.problem = 'The file is cut short: it ends in the middle of an event. All before that is here.';
    } catch (error) {
      if (!(error instanceof TraceError)) throw error;
      this.problem = error.message;
    }
    if (until < Infinity) this.advanceTo(until);
  }

  private observe(event: CardEvent): void {
    const { drops } = this.cable;
    if (event.type === 'restore') this.start = this.nextSample = event.time;
    if (event.type === 'impairment') this.cable.faults = event.settings;
    if (event.type === 'cable' && event.partner !== 0) this.cable.partner = describePartner(event.partner);
    this.advanceTo(event.time);
    if (event.type === 'finding') this.findings.add(event);
    if (event.type === 'cableDrop')
      drops[event.reason] = 1 + (Object.hasOwn(drops, event.reason) ? drops[event.reason] : 0);
    if (MONITORED.has(event.type)) this.monitor.observe(event);
  }

  private advanceTo(time: number): void {
    this.time = Math.max(this.time, time);
    // After a long silence, a point at each end draws it as well as a thousand would.
    for (let points = 0; time >= this.nextSample; points++) {
      if (points === 2) this.nextSample = time - ((time - this.nextSample) % SAMPLE_US);
      this.monitor.sample(this.nextSample);
      this.nextSample += SAMPLE_US;
    }
  }
}
