import { fieldValue, hex } from '../pci/registers.ts';
import { count, each, type Fields } from '../pci/state.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import { DIO, HOST, IntType, NetSts } from './registers.ts';

/** A round of a handler counts up to three times: the pin, the read of HOST_INT, and the Ack. */
const STORM = 300;

const EOF_CURE = 'acknowledge it with the number of lists that are complete';
const EOC_CURE = 'acknowledge it with the EOC bit and its own channel';
const HINTS: Record<number, [cause: string, hint: string]> = {
  [IntType.TxEOF]: ['Tx EOF', EOF_CURE],
  [IntType.RxEOF]: ['Rx EOF', EOF_CURE],
  [IntType.TxEOC]: ['Tx EOC', EOC_CURE],
  [IntType.RxEOC]: ['Rx EOC', EOC_CURE],
  [IntType.Dummy]: ['the dummy interrupt', 'acknowledge it with its own type'],
  [IntType.Statistics]: ['Statistics', 'read the counters at DIO 30h to 42h, which clears them'],
};

export const typeOf = (cause: number): number => fieldValue(cause, HOST.HOST_INT.fields.Int_Type);

/** The `interrupt-storm` rule: counts how often each type of interrupt comes up without being cleared. */
export class StormWatch {
  static readonly SAVED: Fields = { counts: each(count) };
  private readonly counts = new Uint32Array(8);

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
  ) {}

  reset(): void {
    this.counts.fill(0);
  }

  cleared(type: number): void {
    this.counts[type] = 0;
  }

  /** `cause` is HOST_INT. */
  count(cause: number): void {
    if (++this.counts[typeOf(cause)] !== STORM) return;
    const [name, hint] = HINTS[typeOf(cause)] ?? this.status(cause);
    this.context.report('interrupt-storm', 'HOST_INT', `${name} keeps coming back; to clear it, ${hint}`);
  }

  private status(cause: number): [cause: string, hint: string] {
    if (fieldValue(cause, HOST.HOST_INT.fields.Int_Vec) !== 0) return ['the adapter check', 'give Ad_Rst'];
    const { registers } = this.dio;
    const bits = registers.get(DIO.NetSts) & registers.get(DIO.NetMask);
    const names = Object.entries(NetSts).flatMap(([name, mask]) => (bits & mask ? [name] : []));
    const first = bits & NetSts.MIRQ ? "read the PHY's registers 1 and 12h or clear its INTEN, then " : '';
    return [`network status ${names.join(' and ')}`, `${first}write ${hex(bits, 2)}h to NetSts`];
  }
}
