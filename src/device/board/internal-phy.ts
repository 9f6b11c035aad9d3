import type { Context } from '../chip/context.ts';
import { masksOf } from '../pci/registers.ts';
import { part, type Fields } from '../pci/state.ts';
import { PhyInterrupt } from './phy-interrupt.ts';
import { EthernetPhy } from './ethernet-phy.ts';
import { NO_LINK, type Link } from './negotiation.ts';
import { Control, INTERNAL_PHY, PHY_ADDRESSES, Status } from './phy-registers.ts';

const { control, status, TLPHY_ctl, TLPHY_sts } = INTERNAL_PHY;
const { IGLINK, AUISEL } = masksOf(TLPHY_ctl);
const { TPENERGY } = masksOf(TLPHY_sts);

/** The chip's own 10BASE-T and AUI PHY. */
export class InternalPhy extends EthernetPhy {
  static override readonly SAVED: Fields = { ...EthernetPhy.SAVED, interrupt: part };
  readonly remembersSync = true;
  private readonly interrupt = new PhyInterrupt();

  constructor(context: Context, onChange: () => void) {
    super(context, 'internal', PHY_ADDRESSES.internal, INTERNAL_PHY, onChange);
  }

  get interrupting(): boolean {
    return this.interrupt.pullsLine(this.registers.get(TLPHY_ctl));
  }

  override reset(): void {
    super.reset();
    this.interrupt.clear();
  }

  override peek(number: number): number {
    if (!this.is(number, TLPHY_sts)) return super.peek(number);
    const energy = this.has(TLPHY_ctl, AUISEL) && this.partner !== 0 ? TPENERGY : 0;
    return super.peek(number) | this.interrupt.statusBits(this.powered) | energy;
  }

  override read(number: number): number {
    const value = super.read(number);
    if (this.is(number, TLPHY_sts)) this.interrupt.tlphyStsRead();
    if (!this.is(number, status)) return value;
    // Olicom's handler reads no other register, and would never end.
    this.interrupt.release();
    this.interrupt.statusRead(this.link.speed > 0 && !(value & Status.Link));
    return value;
  }

  protected get forced(): boolean {
    return this.has(TLPHY_ctl, IGLINK);
  }

  protected override get on10BaseT(): boolean {
    return !this.has(TLPHY_ctl, AUISEL);
  }

  protected override resolveLine(): Link {
    // AUI has no link test, and any cable will do for it.
    if (this.on10BaseT) return super.resolveLine();
    return this.partner === 0 ? NO_LINK : this.shapeLink();
  }

  /** Whatever was negotiated, the duplex in force is the one that software writes. */
  protected shapeLink(): Link {
    return { speed: 10, fullDuplex: this.has(control, Control.Duplex) };
  }

  protected override linkSettings(): number {
    return super.linkSettings() | ((this.registers.get(TLPHY_ctl) & AUISEL) << 16);
  }

  protected override onEvent(): void {
    this.interrupt.raise();
  }
}
