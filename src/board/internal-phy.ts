import type { Context } from '../chip/context.ts';
import { masksOf } from '../pci/registers.ts';
import { Attention } from './attention.ts';
import { EthernetPhy } from './ethernet-phy.ts';
import { NO_LINK, type Link } from './negotiation.ts';
import { Control, INTERNAL_PHY, PHY_ADDRESSES } from './phy-registers.ts';

const { control, TLPHY_ctl, TLPHY_sts } = INTERNAL_PHY;
const { IGLINK, AUISEL } = masksOf(TLPHY_ctl);
const { TPENERGY } = masksOf(TLPHY_sts);

/** The chip's own 10BASE-T and AUI PHY. */
export class InternalPhy extends EthernetPhy {
  private readonly attention = new Attention();

  constructor(context: Context, onChange: () => void) {
    super(context, 'internal', PHY_ADDRESSES.internal, INTERNAL_PHY, onChange);
  }

  get interrupting(): boolean {
    return this.attention.pullsLine(this.registers.get(TLPHY_ctl));
  }

  override reset(): void {
    super.reset();
    this.attention.clear();
  }

  override peek(number: number): number {
    if (!this.is(number, TLPHY_sts)) return super.peek(number);
    const energy = this.has(TLPHY_ctl, AUISEL) && this.partner !== 0 ? TPENERGY : 0;
    return super.peek(number) | this.attention.statusBits(this.powered) | energy;
  }

  override read(number: number): number {
    const value = super.read(number);
    this.attention.afterRead(number);
    return value;
  }

  override write(number: number, value: number): void {
    // Whatever was negotiated, the duplex in force is the one that software writes.
    if (this.is(number, control) && this.link.speed > 0)
      this.link = { speed: 10, fullDuplex: (value & Control.Duplex) !== 0 };
    super.write(number, value);
  }

  protected override resolveLink(): Link {
    // AUI has no link test, and any cable will do for it.
    const up = this.has(TLPHY_ctl, AUISEL) ? this.partner !== 0 : super.resolveLink().speed > 0;
    return up || this.has(TLPHY_ctl, IGLINK)
      ? { speed: 10, fullDuplex: this.has(control, Control.Duplex) }
      : NO_LINK;
  }

  protected override linkSettings(): number {
    return super.linkSettings() | ((this.registers.get(TLPHY_ctl) & (IGLINK | AUISEL)) << 16);
  }

  protected override onEvent(): void {
    this.attention.raise();
  }
}
