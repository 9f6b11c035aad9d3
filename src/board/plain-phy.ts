import { Acommit, NetConfig } from '../chip/registers.ts';
import { HALF_DUPLEX, NO_LINK, force, negotiate, type Link } from './negotiation.ts';
import type { Transceiver } from './phy.ts';

/**
 * A PHY with no registers. An unmanaged one negotiates by itself; a bit-rate one runs at 10 Mbit/s and takes
 * its orders from Acommit's pins.
 */
export class PlainPhy implements Transceiver {
  private partner = 0;
  private bitRateMac = false;
  private pins = 0;

  constructor(private readonly bitRate: boolean) {}

  /** The MAC must use its data pins the way that this PHY does. */
  get active(): boolean {
    return this.bitRateMac === this.bitRate;
  }

  get loopback(): boolean {
    return this.bitRate && (this.pins & Acommit.Loopback) !== 0;
  }

  get link(): Link {
    const { partner, pins } = this;
    // Software cannot learn what an unmanaged PHY agreed on, so it offers half duplex alone.
    if (!this.bitRate) return negotiate(HALF_DUPLEX, HALF_DUPLEX, partner);
    const link = { speed: 10, fullDuplex: !(pins & Acommit.HalfDuplex) };
    if (pins & Acommit.AUI) return partner === 0 ? NO_LINK : link;
    return force(link, partner);
  }

  plug(partner: number): void {
    this.partner = partner;
  }

  select(netConfig: number, acommit: number): void {
    this.bitRateMac = (netConfig & NetConfig.BITrate) !== 0;
    this.pins = acommit;
  }
}
