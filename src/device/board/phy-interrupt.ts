import { masksOf } from '../pci/registers.ts';
import { flag, type Fields } from '../pci/state.ts';
import { INTERNAL_PHY } from './phy-registers.ts';

const { INTEN, TINT } = masksOf(INTERNAL_PHY.TLPHY_ctl);
const { MINT, PHOK } = masksOf(INTERNAL_PHY.TLPHY_sts);

/** The interrupt that TI's PHYs raise over MDIO. */
export class PhyInterrupt {
  static readonly SAVED: Fields = { mint: flag, requesting: flag, readStaleLinkDown: flag };
  private mint = false;
  private requesting = false;
  /** If the link recovers before the driver has read that it was down, the PHY interrupts again. */
  private readStaleLinkDown = false;

  raise(): void {
    this.mint = this.requesting = true;
  }

  clear(): void {
    this.mint = this.requesting = this.readStaleLinkDown = false;
  }

  pullsLine(tlphyCtl: number): boolean {
    return (tlphyCtl & (this.requesting ? TINT | INTEN : TINT)) !== 0;
  }

  /** The TLPHY_sts bits that both PHYs have. */
  statusBits(powered: boolean): number {
    return (this.mint ? MINT : 0) | (powered ? PHOK : 0);
  }

  /** Lets go of MDIO, and leaves MINT for the driver to see. */
  release(): void {
    this.requesting = false;
  }

  statusRead(staleLinkDown: boolean): void {
    this.readStaleLinkDown = staleLinkDown;
    if (staleLinkDown) this.raise();
  }

  tlphyStsRead(): void {
    this.mint = this.requesting = this.readStaleLinkDown;
    this.readStaleLinkDown = false;
  }
}
