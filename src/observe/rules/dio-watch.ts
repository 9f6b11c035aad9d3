import type { Card } from '../../device/board/card.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { DioAdr, HOST, HostCmd } from '../../device/chip/registers.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import { hex } from '../../device/pci/registers.ts';
import { commandIn } from '../views/decode.ts';

/** Who makes an access, such as a task, a softirq or the interrupt handler. */
type Context = string | number;

/** What an address selects. Among the registers that is a dword, since the byte lane picks within it. */
const targetOf = (address: number): number =>
  address & DioAdr.RAM_Adr ? address & ~DioAdr.Adr_Inc : address & DioAdr.Address & ~3;

/**
 * The `dio-address-moved` rule: one context sets DIO_ADR, another moves it, and the first goes on to use DIO_DATA.
 * The card cannot see contexts, so `context` must name the one that makes the present access.
 */
export class DioWatch {
  readonly stop: () => void;
  /** DIO_ADR as each context left it. */
  private readonly left = new Map<Context, number>();
  /** The last to use the window. What it left shows in the next access. */
  private latest?: Context;

  constructor(
    private readonly card: Card,
    private readonly context: () => Context,
  ) {
    this.stop = card.context.stream.subscribe(['access', 'reset', 'restore'], (event) => {
      if (event.type !== 'access' || (commandIn(event) ?? 0) & HostCmd.Ad_Rst) this.forget();
      else if (event.region !== CONFIG_REGION) this.follow(event);
    });
  }

  private forget(): void {
    this.left.clear();
    this.latest = undefined;
  }

  private follow({ offset, write, dio }: CardEvent<'access'>): void {
    const ofData = offset >= HOST.DIO_DATA.offset;
    const ofAddress = write && offset >= HOST.DIO_ADR.offset && offset < HOST.HOST_INT.offset;
    if (!ofData && !ofAddress) return;
    const { latest } = this;
    if (latest !== undefined) this.left.set(latest, dio);
    const user = (this.latest = this.context());
    const expected = this.left.get(user);
    if (!ofData || expected === undefined || targetOf(expected) === targetOf(dio)) return;
    this.card.context.report(
      'dio-address-moved',
      'DIO_ADR',
      `${user} set it to ${hex(expected, 4)}, and ${write ? 'wrote' : 'read'} DIO_DATA after ${latest} had moved it to ${hex(dio, 4)}`,
    );
  }
}
