import { readFileSync } from 'node:fs';
import type { Lockstep } from './lockstep.ts';

/** Twice what Linux's driver needs to read its whole EEPROM, with no tick between. */
const MAX_ACCESSES = 150_000;
/** Of a host's core. A guest that takes its ticks stops a thousand times as often. */
const MAX_SECONDS = 10;
const CLOCK_TICKS_PER_SECOND = 100;

function processorSeconds(pid: number): number {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'latin1').replace(/.*\) /s, '').split(' ');
    return (Number(fields[11]) + Number(fields[12])) / CLOCK_TICKS_PER_SECOND;
  } catch {
    return 0;
  }
}

/** A guest that spins and takes no tick reaches no stop, so no wait in virtual time would ever end. */
export class HangWatch {
  private accesses = { stops: 0, count: 0 };
  private spin = { stops: -1, count: 0, since: 0 };
  private readonly timer = setInterval(() => this.look(), 1000);

  constructor(
    private readonly lockstep: Lockstep,
    private readonly pid: number,
    private readonly onHang: (how: string) => void,
  ) {}

  countAccess(): void {
    const { stops } = this.lockstep;
    if (stops !== this.accesses.stops) this.accesses = { stops, count: 0 };
    if (++this.accesses.count === MAX_ACCESSES)
      this.onHang(`it hangs: the driver made ${MAX_ACCESSES} accesses while the kernel's clock never ticked`);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    const { stops } = this.lockstep;
    const { count } = this.accesses;
    const now = processorSeconds(this.pid);
    if (stops !== this.spin.stops || count !== this.spin.count) this.spin = { stops, count, since: now };
    else if (now - this.spin.since > MAX_SECONDS) this.onHang('it hangs, spinning with interrupts off');
  }
}
