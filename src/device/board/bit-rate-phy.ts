import { Acommit, NetConfig } from '../chip/registers.ts';
import { flag, word, type Fields } from '../pci/state.ts';
import { NO_LINK, force, type Link } from './negotiation.ts';
import type { Transceiver } from './phy.ts';

/** A 10 Mbit/s PHY with no registers, which takes its orders from Acommit's pins. */
export class BitRatePhy implements Transceiver {
  static readonly SAVED: Fields = { active: flag, partner: word, pins: word };
  /** The MAC must use its data pins the way that this PHY does. */
  active = false;
  private partner = 0;
  private pins = 0;

  get loopback(): boolean {
    return (this.pins & Acommit.Loopback) !== 0;
  }

  get link(): Link {
    const { partner, pins } = this;
    const link = { speed: 10, fullDuplex: !(pins & Acommit.HalfDuplex) };
    if (pins & Acommit.AUI) return partner === 0 ? NO_LINK : link;
    return force(link, partner);
  }

  plug(partner: number): void {
    this.partner = partner;
  }

  select(netConfig: number, acommit: number): void {
    this.active = (netConfig & NetConfig.BITrate) !== 0;
    this.pins = acommit;
  }
}
