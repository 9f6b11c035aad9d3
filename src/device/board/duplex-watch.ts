import type { Context } from '../chip/context.ts';
import { count, flag, time, type Fields } from '../pci/state.ts';
import type { Transceiver } from './phy.ts';

/** How long a driver has to act on a link that it has read of, and to come and look at one that it has not. */
const ACT_US = 1_000_000;
const LOOK_US = 5_000_000;
/** The machine may have stood still between two frames, so no gap counts for more than this. */
const MAX_GAP_US = 1_000_000;

/** The `duplex-mismatch` rule. A driver learns of a new link only at its next poll, and may send meanwhile. */
export class DuplexWatch {
  static readonly SAVED: Fields = { wrongFor: count, lastWrongAt: time, reported: flag };
  private wrongFor = 0;
  private lastWrongAt = Infinity;
  private reported = false;

  constructor(private readonly context: Context) {}

  linkChanged(): void {
    this.forget();
    this.reported = false;
  }

  /** The MAC has sent a frame through this PHY. */
  sent(fullDuplex: boolean, phy: Transceiver): void {
    if (phy.link.fullDuplex === fullDuplex) return this.forget();
    if (this.reported || phy.early) return;
    const { now } = this.context.time;
    this.wrongFor += Math.min(Math.max(0, now - this.lastWrongAt), MAX_GAP_US);
    this.lastWrongAt = now;
    if (now < (phy.seenAt ?? -Infinity) + ACT_US && this.wrongFor < LOOK_US) return;
    this.reported = true;
    const [mac, link] = fullDuplex ? ['full', 'half'] : ['half', 'full'];
    this.context.report(
      'duplex-mismatch',
      'NetCmd',
      `the MAC sends in ${mac} duplex on a ${link}-duplex link`,
    );
  }

  private forget(): void {
    this.wrongFor = 0;
    this.lastWrongAt = Infinity;
  }
}
