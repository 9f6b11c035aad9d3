import type { Context } from '../chip/context.ts';
import type { Frame } from '../chip/frame.ts';
import type { Timer } from '../chip/timeline.ts';
import { RegisterFile, type Register, type RegisterTable } from '../pci/registers.ts';
import { count, fields, flag, oneOf, part, storedAs, time, word, type Fields } from '../pci/state.ts';
import { NO_LINK, type Link } from './negotiation.ts';
import { Control, STANDARD, Status } from './phy-registers.ts';

export const REGISTER_COUNT = 32;
/** The longest that IEEE 802.3 lets a reset take. */
const SLOW_RESET_US = 500_000;
/** Link records are shared, so a saved one replaces the old one and does not refill it. */
const LINK = storedAs(
  fields({ speed: oneOf(0, 10, 100), fullDuplex: flag }),
  (link: Link) => link,
  (link) => link,
);

/** Anything that can stand between the MAC and the cable. */
export interface Transceiver {
  readonly link: Link;
  /** Powered, and on the MAC's data pins. */
  readonly active: boolean;
  readonly loopback: boolean;
  plug(partner: number): void;
  /** For a PHY whose far end does more than pass frames on. */
  route?(frame: Frame): 'sent' | 'no-link' | Frame;
  /** False while such a far end keeps the network from the MAC. */
  readonly open?: boolean;
  readonly early?: boolean;
  /** When the driver learnt of the present link. Left out where the driver itself sets it. */
  readonly seenAt?: number;
}

/** What all managed PHYs share: control, status with its latches, and a link that takes time. */
export abstract class Phy implements Transceiver {
  static readonly SAVED: Fields = {
    link: LINK,
    partner: word,
    registers: part,
    line: LINK,
    linkDropped: flag,
    latched: word,
    resetting: part,
    linking: part,
    earlyUntil: count,
    asked: flag,
    seenAt: time,
  };
  link: Link = NO_LINK;
  seenAt = Infinity;
  /** It needs the 32 bits of preamble only once after a reset. */
  abstract readonly remembersSync: boolean;
  protected partner = 0;
  protected readonly registers: RegisterFile;
  /** The link that the cable gives. `link` differs from it where software forces a link or its duplex. */
  protected line: Link = NO_LINK;
  private linkDropped = false;
  private latched = 0;
  private readonly resetting: Timer;
  private readonly linking: Timer;
  private earlyUntil = 0;
  /** The status register has been read since the link began to come up. */
  private asked = false;

  constructor(
    protected readonly context: Context,
    readonly name: string,
    readonly address: number,
    readonly table: RegisterTable,
    private readonly onChange: () => void,
  ) {
    this.registers = new RegisterFile(table, 2 * REGISTER_COUNT);
    this.resetting = context.time.timer();
    this.linking = context.time.timer(() => this.setLine(this.resolveLine()));
  }

  get active(): boolean {
    return !this.has(STANDARD.control, Control.PowerDown | Control.Isolate);
  }

  get loopback(): boolean {
    return this.has(STANDARD.control, Control.Loopback);
  }

  /**
   * The link is up sooner than a real one would be, and the driver has not seen that. So it is not settled yet: the
   * first read of the status says that it is still coming, and the second that it is up.
   */
  get early(): boolean {
    return this.context.time.now < this.earlyUntil;
  }

  /** Pulling MDIO low, which is its interrupt request. */
  abstract get interrupting(): boolean;

  reset(): void {
    this.registers.reset('hard');
    this.latched = 0;
    if (this.stalledFor === 0) this.resetting.delay(this.context.timeFor('phyReset'));
    this.relink();
  }

  plug(partner: number): void {
    this.partner = partner;
    this.relink();
  }

  /** Holds Jabber or RemoteFault in the status register until it is read. */
  latch(bit: number): void {
    this.latched |= bit;
    this.onEvent?.();
  }

  /** A register as it would read, with no side effect. */
  peek(number: number): number {
    const value = this.registers.read(2 * number, 2);
    if (this.is(number, STANDARD.control)) return value | (this.resetting.running ? Control.Reset : 0);
    if (!this.is(number, STANDARD.status)) return value;
    const up = this.link.speed > 0 && (this.forced || !this.linkDropped);
    return value | this.latched | (up ? Status.Link : 0);
  }

  read(number: number): number {
    const value = this.peek(number);
    if (!this.is(number, STANDARD.status)) return value;
    const hidden = this.early && !this.asked ? Status.AutonegComplete | (this.forced ? 0 : Status.Link) : 0;
    if (this.asked && this.line.speed > 0) this.earlyUntil = 0;
    if (value & ~hidden & Status.Link) this.seenAt = Math.min(this.seenAt, this.context.time.now);
    this.asked = true;
    this.latched = 0;
    this.linkDropped = false;
    return value & ~hidden;
  }

  write(number: number, value: number): void {
    if (this.stalledFor > 0) return;
    const ofControl = this.is(number, STANDARD.control);
    if (ofControl && value & Control.Reset) {
      if (this.context.faults.has('slow-phy')) this.resetting.start(SLOW_RESET_US);
      return this.reset();
    }
    const before = this.linkSettings();
    this.registers.write(2 * number, 2, value);
    const restart = ofControl && value & Control.Restart && this.has(STANDARD.control, Control.Autoneg);
    if (restart || this.linkSettings() !== before) this.relink();
    else this.setLine(this.early ? this.resolveLine() : this.line);
  }

  /** The link that the settings and the partner allow. */
  protected abstract resolveLine(): Link;
  /** Whether software has the link count as good, whatever the cable does. */
  protected abstract get forced(): boolean;
  /** The link in force, while the line is good or the link is forced. */
  protected abstract shapeLink(): Link;
  /** The register bits whose change takes the link down, packed into one number. */
  protected abstract linkSettings(): number;
  /** Link, jabber or fault has changed. */
  protected onEvent?(): void;

  protected get powered(): boolean {
    return !this.has(STANDARD.control, Control.PowerDown);
  }

  protected has(register: Register, bits: number): boolean {
    return (this.registers.get(register) & bits) !== 0;
  }

  protected is(number: number, register: Register): boolean {
    return 2 * number === register.offset;
  }

  /** The next read of the status gives the link as it is. */
  protected showLink(): void {
    this.linkDropped = false;
    this.earlyUntil = 0;
  }

  protected relink(): void {
    this.linking.cancel();
    this.earlyUntil = 0;
    this.asked = false;
    this.setLine(NO_LINK);
    if (!this.powered) return;
    const negotiating = this.has(STANDARD.control, Control.Autoneg);
    const { context, stalledFor } = this;
    this.earlyUntil =
      context.time.now + stalledFor + context.timeFor(negotiating ? 'earlyNegotiation' : 'earlyLinkUp');
    this.linking.delay(stalledFor + context.timeFor(negotiating ? 'negotiation' : 'linkUp'));
  }

  /** What is left of a slow reset, during which the PHY takes no writes and seeks no link. */
  private get stalledFor(): number {
    const { faults, time } = this.context;
    return faults.has('slow-phy') && this.resetting.running ? this.resetting.at - time.now : 0;
  }

  private setLine(line: Link): void {
    const { speed, fullDuplex } = this.link;
    const wasUp = speed > 0;
    this.line = line;
    const link = (this.link = line.speed > 0 || (this.forced && this.powered) ? this.shapeLink() : NO_LINK);
    if (link.speed !== speed || link.fullDuplex !== fullDuplex) this.seenAt = Infinity;
    this.linkDropped ||= wasUp && link.speed === 0;
    if (wasUp !== link.speed > 0) this.onEvent?.();
    this.onChange();
  }
}
