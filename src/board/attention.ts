import { masksOf } from '../pci/registers.ts';
import { INTERNAL_PHY, STANDARD } from './phy-registers.ts';

const { INTEN, TINT } = masksOf(INTERNAL_PHY.TLPHY_ctl);
const { MINT, PHOK } = masksOf(INTERNAL_PHY.TLPHY_sts);

/** The interrupt that TI's PHYs raise over MDIO. MINT clears on reading the status register, then TLPHY_sts. */
export class Attention {
  private pending = false;
  private requesting = false;
  private statusRead = false;

  raise(): void {
    this.pending = this.requesting = true;
    this.statusRead = false;
  }

  clear(): void {
    this.pending = this.requesting = false;
  }

  pullsLine(tlphyCtl: number): boolean {
    return (tlphyCtl & (this.requesting ? TINT | INTEN : TINT)) !== 0;
  }

  /** The TLPHY_sts bits that both PHYs have. */
  statusBits(powered: boolean): number {
    return (this.pending ? MINT : 0) | (powered ? PHOK : 0);
  }

  /** Any read of TLPHY_sts lets go of the line. Drivers that read nothing else would otherwise never leave their handler. */
  afterRead(number: number): void {
    if (2 * number === STANDARD.status.offset) this.statusRead = true;
    if (2 * number !== INTERNAL_PHY.TLPHY_sts.offset) return;
    this.requesting = false;
    this.pending &&= !this.statusRead;
  }
}
