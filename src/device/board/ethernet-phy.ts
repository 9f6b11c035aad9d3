import { FrameFlag, type Frame } from '../chip/frame.ts';
import { flag, word, type Fields } from '../pci/state.ts';
import { MODES_10, MODES_100, NEGOTIATES, force, negotiate, sense, type Link } from './negotiation.ts';
import { Control, Expansion, STANDARD, Status } from './phy-registers.ts';
import { Phy } from './phy.ts';

/** The status register lists a PHY's modes this far above where negotiation words do. */
const STATUS_MODES_SHIFT = 6;
/** The bytes of 20 ms at 10 Mbit/s, after which a PHY cuts a sender off. */
const JABBER_LENGTH = 25_000;

/** A 10BASE-T or 100BASE-TX PHY that can negotiate. */
export abstract class EthernetPhy extends Phy {
  static override readonly SAVED: Fields = { ...Phy.SAVED, heard: word, pageReceived: flag };
  /** The partner's word, once negotiation is complete. */
  private heard = 0;
  private pageReceived = false;

  protected get negotiating(): boolean {
    return this.has(STANDARD.control, Control.Autoneg);
  }

  override peek(number: number): number {
    if (this.is(number, STANDARD.partner)) return this.heard;
    if (this.is(number, STANDARD.expansion))
      return (
        (this.heard & NEGOTIATES ? Expansion.PartnerAble : 0) |
        (this.pageReceived ? Expansion.PageReceived : 0)
      );
    return super.peek(number) | (this.is(number, STANDARD.status) && this.heard ? Status.AutonegComplete : 0);
  }

  override read(number: number): number {
    const value = super.read(number);
    if (this.is(number, STANDARD.expansion)) this.pageReceived = false;
    return value;
  }

  route(frame: Frame): 'sent' {
    if (frame.length > JABBER_LENGTH && this.on10BaseT) {
      this.latch(Status.Jabber);
      frame.flags |= FrameFlag.BAD_CRC;
    }
    return 'sent';
  }

  protected get on10BaseT(): boolean {
    return this.link.speed === 10;
  }

  protected override relink(): void {
    this.heard = 0;
    this.pageReceived = false;
    super.relink();
  }

  protected resolveLine(): Link {
    const { registers, partner } = this;
    if (!this.negotiating) {
      const speed = this.has(STANDARD.control, Control.Speed100) ? 100 : 10;
      return force({ speed, fullDuplex: this.has(STANDARD.control, Control.Duplex) }, partner);
    }
    const abilities = (registers.get(STANDARD.status) >> STATUS_MODES_SHIFT) & (MODES_10 | MODES_100);
    const link = negotiate(registers.get(STANDARD.advertisement), abilities, partner);
    this.heard = link.speed > 0 ? sense(partner) : 0;
    this.pageReceived = (partner & NEGOTIATES) !== 0;
    return link;
  }

  protected linkSettings(): number {
    const forced = this.negotiating ? 0 : Control.Speed100 | Control.Duplex;
    return this.registers.get(STANDARD.control) & (Control.PowerDown | Control.Autoneg | forced);
  }
}
