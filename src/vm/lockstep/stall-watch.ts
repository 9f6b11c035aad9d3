import { readFileSync } from 'node:fs';
import type { QemuProcess } from '../qemu/process.ts';

const LOOK_MS = 250;
/** Of a host's core. A turn takes a thousandth of that. */
const MAX_SECONDS = 20;
const CLOCK_TICKS_PER_SECOND = 100;

function processorSeconds(pid: number | undefined): number {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'latin1').replace(/.*\) /s, '').split(' ');
    return (Number(fields[11]) + Number(fields[12])) / CLOCK_TICKS_PER_SECOND;
  } catch {
    return 0;
  }
}

/** Watches for a turn that does not end, since no wait in virtual time would then end either. */
export class StallWatch {
  /** Rises with every sign that the turns go on. */
  progress = 0;
  private running = false;
  private last = { progress: -1, since: 0 };

  constructor(
    private readonly qemu: QemuProcess,
    private readonly onStall: (error: Error) => void,
  ) {
    const timer = setInterval(() => this.look(), LOOK_MS);
    void qemu.ended.then(() => clearInterval(timer));
  }

  async during<Result>(turn: Promise<Result>): Promise<Result> {
    this.progress++;
    this.running = true;
    return turn.finally(() => (this.running = false));
  }

  private look(): void {
    const { progress, qemu } = this;
    const now = processorSeconds(qemu.child.pid);
    if (progress !== this.last.progress || !this.running) this.last = { progress, since: now };
    else if (now - this.last.since > MAX_SECONDS)
      this.stall('it has taken over the HPET, or turned SMIs off');
    // QEMU's main loop can miss the wake-up of a breakpoint. Any request makes it look.
    else qemu.qmp('query-status').catch(() => qemu.exit ?? this.stall('QEMU no longer answers'));
  }

  private stall(why: string): void {
    this.onStall(
      new Error(`the guest cannot be stopped: ${why}; add --host-clock to test it by the host's clock`),
    );
  }
}
