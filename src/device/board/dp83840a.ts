import type { Context } from '../chip/context.ts';
import { masksOf } from '../pci/registers.ts';
import { EthernetPhy } from './ethernet-phy.ts';
import type { Link } from './negotiation.ts';
import { Control, DP83840A, PHY_ADDRESSES } from './phy-registers.ts';

const { control, id2, PCR, PAR } = DP83840A;
const { LinkTest } = masksOf(PCR);
const MODEL = 0x5c00;
const Par = masksOf(PAR);

/** National Semiconductor's 10/100 PHY. Revision 0 is the DP83840, and 1 the DP83840A. */
export class Dp83840a extends EthernetPhy {
  readonly interrupting = false;
  readonly remembersSync: boolean;

  constructor(context: Context, revision: number, onChange: () => void) {
    const table = { ...DP83840A, id2: { ...id2, reset: MODEL | revision } };
    super(context, revision === 0 ? 'DP83840' : 'DP83840A', PHY_ADDRESSES.dp83840a, table, onChange);
    this.remembersSync = revision === 0;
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

  protected get forced(): boolean {
    return !this.has(PCR, LinkTest);
  }

  protected shapeLink(): Link {
    return this.line.speed > 0 ? this.line : { speed: 100, fullDuplex: this.has(control, Control.Duplex) };
  }
}
