import type { Context } from '../chip/context.ts';
import type { Frame } from '../chip/frame.ts';
import { NetConfig } from '../chip/registers.ts';
import type { Medium } from '../chip/wiring.ts';
import { flag, oneOf, part, word, type Fields } from '../pci/state.ts';
import { BitRatePhy } from './bit-rate-phy.ts';
import type { Board } from './catalogue.ts';
import { Dp83840a } from './dp83840a.ts';
import { DuplexWatch } from './duplex-watch.ts';
import { InternalPhy } from './internal-phy.ts';
import { NO_LINK } from './negotiation.ts';
import { Phy, type Transceiver } from './phy.ts';
import { Tnete211 } from './tnete211.ts';

/** A board's PHYs, and which of them has the MAC's data pins. */
export class FrontEnd implements Medium {
  static readonly SAVED: Fields = {
    speed: oneOf(0, 10, 100),
    fullDuplex: flag,
    internal: part,
    external: part,
    netConfig: word,
    contentionReported: flag,
    duplexWatch: part,
  };
  readonly managed: Phy[];
  speed = 0;
  fullDuplex = false;
  private loopback = false;
  private readonly internal?: InternalPhy;
  private readonly external?: Transceiver;
  private current?: Transceiver;
  private netConfig = 0;
  private contentionReported = false;
  private readonly duplexWatch: DuplexWatch;

  constructor(
    private readonly context: Context,
    { internalPhy, externalPhy }: Board,
    private readonly transmit: (frame: Frame) => void,
  ) {
    this.duplexWatch = new DuplexWatch(context);
    if (internalPhy) this.internal = new InternalPhy(context, this.refresh);
    if (externalPhy === 'dp83840a') this.external = new Dp83840a(context, 1, this.refresh);
    else if (externalPhy === 'dp83840') this.external = new Dp83840a(context, 0, this.refresh);
    else if (externalPhy === 'tnete211') this.external = new Tnete211(context, this.refresh);
    else if (externalPhy === 'bit-rate') this.external = new BitRatePhy();
    this.managed = [this.external, this.internal].filter((phy) => phy instanceof Phy);
  }

  get hearsCable(): boolean {
    return this.speed > 0 && !this.loopback && this.current?.open !== false;
  }

  plug(partner: number): void {
    this.internal?.plug(partner);
    this.external?.plug(partner);
    this.refresh();
  }

  select(netConfig: number, acommit: number): void {
    this.netConfig = netConfig;
    if (this.external instanceof BitRatePhy) this.external.select(netConfig, acommit);
    this.refresh();
  }

  route(frame: Frame): 'sent' | 'no-link' | Frame {
    this.checkContention();
    if (this.loopback) return frame;
    return this.speed === 0 ? 'no-link' : (this.current?.route?.(frame) ?? 'sent');
  }

  toCable(frame: Frame, fullDuplex: boolean): void {
    this.transmit(frame);
    if (this.current) this.duplexWatch.sent(fullDuplex, this.current);
  }

  readonly refresh = (): void => {
    const { internal, external, netConfig, context } = this;
    // The demand-priority MAC and the TNETE211 understand only each other.
    const suited = external instanceof Tnete211 === ((netConfig & NetConfig.MacSelect) !== 0);
    if (context.faults.has('dead-phy')) this.current = undefined;
    else if (netConfig & NetConfig.PHY_En && internal?.active) this.current = internal;
    else this.current = suited && external?.active ? external : undefined;

    this.loopback = this.current?.loopback ?? false;
    const { speed, fullDuplex } = this.current?.link ?? NO_LINK;
    if (speed === this.speed && fullDuplex === this.fullDuplex) return;
    this.speed = speed;
    this.fullDuplex = fullDuplex;
    this.contentionReported = false;
    this.duplexWatch.linkChanged();
    context.events.link?.({ speed, fullDuplex });
  };

  private checkContention(): void {
    const { external } = this;
    if (
      this.current !== this.internal ||
      this.contentionReported ||
      !(external instanceof Phy && external.active)
    )
      return;
    this.contentionReported = true;
    this.context.report(
      'phy-contention',
      `PHY ${external.address}`,
      'it is not isolated while the internal PHY is in use',
    );
  }
}
