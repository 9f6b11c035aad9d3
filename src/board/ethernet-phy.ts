import { MODES_10, MODES_100, NEGOTIATES, force, negotiate, sense, type Link } from './negotiation.ts';
import { Control, Expansion, STANDARD, Status } from './phy-registers.ts';
import { Phy } from './phy.ts';

/** The status register lists a PHY's modes this far above where negotiation words do. */
const STATUS_MODES_SHIFT = 6;

/** A 10BASE-T or 100BASE-TX PHY that can negotiate. */
export abstract class EthernetPhy extends Phy {
  /** The partner's word, once negotiation is complete. */
  private heard = 0;

  protected get negotiating(): boolean {
    return this.has(STANDARD.control, Control.Autoneg);
  }

  override peek(number: number): number {
    if (this.is(number, STANDARD.partner)) return this.heard;
    if (this.is(number, STANDARD.expansion)) return this.heard & NEGOTIATES ? Expansion.PartnerAble : 0;
    return super.peek(number) | (this.is(number, STANDARD.status) && this.heard ? Status.AutonegComplete : 0);
  }

  protected override relink(): void {
    this.heard = 0;
    super.relink();
  }

  protected resolveLink(): Link {
    const { registers, partner } = this;
    if (!this.negotiating) {
      const speed = this.has(STANDARD.control, Control.Speed100) ? 100 : 10;
      return force({ speed, fullDuplex: this.has(STANDARD.control, Control.Duplex) }, partner);
    }
    const abilities = (registers.get(STANDARD.status) >> STATUS_MODES_SHIFT) & (MODES_10 | MODES_100);
    const link = negotiate(registers.get(STANDARD.advertisement), abilities, partner);
    if (link.speed > 0) this.heard = sense(partner);
    return link;
  }

  protected linkSettings(): number {
    const forced = this.negotiating ? 0 : Control.Speed100 | Control.Duplex;
    return this.registers.get(STANDARD.control) & (Control.PowerDown | Control.Autoneg | forced);
  }
}
