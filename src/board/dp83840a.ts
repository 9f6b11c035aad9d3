import type { Context } from '../chip/context.ts';
import { masksOf } from '../pci/registers.ts';
import { EthernetPhy } from './ethernet-phy.ts';
import type { Link } from './negotiation.ts';
import { Control, DP83840A, PHY_ADDRESSES } from './phy-registers.ts';

const { control, PCR, PAR } = DP83840A;
const { ForceLink } = masksOf(PCR);
const Par = masksOf(PAR);

/** National Semiconductor's 10/100 PHY. */
export class Dp83840a extends EthernetPhy {
  readonly interrupting = false;

  constructor(context: Context, onChange: () => void) {
    super(context, 'DP83840A', PHY_ADDRESSES.dp83840a, DP83840A, onChange);
  }

  override peek(number: number): number {
    if (!this.is(number, PAR)) return super.peek(number);
    const { speed, fullDuplex } = this.link;
    return (
      PHY_ADDRESSES.dp83840a |
      (this.negotiating ? Par.Autoneg : 0) |
      (fullDuplex ? Par.FullDuplex : 0) |
      (speed === 10 ? Par.Speed10 : 0) |
      (speed > 0 ? Par.Connected : 0)
    );
  }

  protected override resolveLink(): Link {
    const link = super.resolveLink();
    if (link.speed > 0 || !this.has(PCR, ForceLink)) return link;
    return { speed: 100, fullDuplex: this.has(control, Control.Duplex) };
  }

  protected override linkSettings(): number {
    return super.linkSettings() | (this.registers.get(PCR) & ForceLink);
  }
}
