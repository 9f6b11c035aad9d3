import type { Context } from '../chip/context.ts';
import type { Frame } from '../chip/frame.ts';
import type { Timer } from '../chip/timeline.ts';
import { masksOf } from '../pci/registers.ts';
import { part, word, type Fields } from '../pci/state.ts';
import { PhyInterrupt } from './phy-interrupt.ts';
import { NO_LINK, type Link } from './negotiation.ts';
import { Control, TNETE211, PHY_ADDRESSES, Status } from './phy-registers.ts';
import { Phy } from './phy.ts';
import { VgHub } from './vg-hub.ts';

const TRAINING_TIMEOUT_US = 273;
const { control, status, TLPHY_ctl, TLPHY_sts } = TNETE211;
const { IGLINK, TRIDLE, TRFAIL } = masksOf(TLPHY_ctl);
const { RETRAIN, TRFRTO, RTRIDL, LSIL } = masksOf(TLPHY_sts);
const LINK: Link = { speed: 100, fullDuplex: false };
const LSTATE_TRAINING = 0x10;
const LSTATE_OPEN = 0x30;

/** TI's 100VG-AnyLAN PHY, with the hub at the other end of its cable. */
export class Tnete211 extends Phy {
  static override readonly SAVED: Fields = {
    ...Phy.SAVED,
    interrupt: part,
    hub: part,
    timeout: part,
    notices: word,
  };
  readonly remembersSync = true;
  private readonly interrupt = new PhyInterrupt();
  private readonly hub = new VgHub();
  private readonly timeout: Timer;
  /** RETRAIN and TRFRTO, held until read. */
  private notices = 0;

  constructor(context: Context, onChange: () => void) {
    super(context, 'TNETE211', PHY_ADDRESSES.tnete211, TNETE211, onChange);
    this.timeout = context.time.timer(() => this.notify(TRFRTO));
  }

  get interrupting(): boolean {
    return this.interrupt.pullsLine(this.registers.get(TLPHY_ctl));
  }

  route(frame: Frame): 'sent' | 'no-link' | Frame {
    if (!this.training) return this.open ? 'sent' : 'no-link';
    const answer = this.hub.answer(frame);
    this.timeout.start(answer ? Infinity : TRAINING_TIMEOUT_US);
    return answer ?? 'no-link';
  }

  /** The hub passes frames to and from the network. */
  get open(): boolean {
    return this.hub.state === 'trained' && !this.training;
  }

  override reset(): void {
    super.reset();
    this.notices = 0;
    this.interrupt.clear();
  }

  override peek(number: number): number {
    if (!this.is(number, TLPHY_sts)) return super.peek(number);
    const state = this.training ? LSTATE_TRAINING | RTRIDL : this.open ? LSTATE_OPEN : 0;
    return this.interrupt.statusBits(this.powered) | this.notices | state | (this.partner === 0 ? LSIL : 0);
  }

  override read(number: number): number {
    const value = super.read(number);
    if (this.is(number, status)) this.interrupt.statusRead(this.link.speed > 0 && !(value & Status.Link));
    if (!this.is(number, TLPHY_sts)) return value;
    this.interrupt.tlphyStsRead();
    this.notices = 0;
    return value;
  }

  override write(number: number, value: number): void {
    // Powered down, it hears only a write that wakes it.
    if (!this.powered && (!this.is(number, control) || value & Control.PowerDown)) return;
    const wasTraining = this.training;
    super.write(number, value);
    if (this.has(TLPHY_ctl, TRFAIL)) this.hub.state = 'refused';
    else if (this.training && !wasTraining) this.onEvent();
    else if (wasTraining && this.open) this.admit();
  }

  protected get forced(): boolean {
    return this.has(TLPHY_ctl, IGLINK);
  }

  protected resolveLine(): Link {
    return this.partner === 0 ? NO_LINK : LINK;
  }

  protected shapeLink(): Link {
    return LINK;
  }

  protected linkSettings(): number {
    return this.registers.get(control) & Control.PowerDown;
  }

  protected override relink(): void {
    if (this.open) this.notify(RETRAIN);
    this.hub.state = 'closed';
    this.timeout.cancel();
    super.relink();
  }

  protected override onEvent(): void {
    if (this.training) this.hub.begin();
    this.interrupt.raise();
  }

  private get training(): boolean {
    return this.has(TLPHY_ctl, TRIDLE) && this.link.speed > 0 && this.partner !== 0 && !this.loopback;
  }

  /** Training has ended well, which drivers learn from an interrupt and a good link. */
  private admit(): void {
    this.showLink();
    this.interrupt.raise();
  }

  private notify(notice: number): void {
    this.notices |= notice;
    this.interrupt.raise();
  }
}
