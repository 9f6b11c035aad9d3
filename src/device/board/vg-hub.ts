import { FrameFlag, MIN_FRAME, type Frame } from '../chip/frame.ts';
import { oneOf, upTo, type Fields } from '../pci/state.ts';

const GOOD_IN_A_ROW = 24;
const WINDOW = 48;
/** After the two addresses come the configuration that a node asks for and the one that the hub allows. */
const REQUESTED = 12;
const ALLOWED = 14;

/** The hub's side of 100VG-AnyLAN training. It admits a node that sends 24 good frames in a row within 48. */
export class VgHub {
  static readonly SAVED: Fields = {
    state: oneOf('closed', 'training', 'trained', 'refused'),
    good: upTo(GOOD_IN_A_ROW),
    seen: upTo(WINDOW),
  };
  state: 'closed' | 'training' | 'trained' | 'refused' = 'closed';
  private good = 0;
  private seen = 0;

  begin(): void {
    this.state = 'training';
    this.good = this.seen = 0;
  }

  /** The answer to a training frame, if it deserves one. */
  answer({ bytes, length, flags }: Frame): Frame | undefined {
    if (this.state === 'refused') return undefined;
    const good = length >= MIN_FRAME && bytes.readUIntBE(0, 6) === 0 && !(flags & FrameFlag.BAD_CRC);
    if (this.state === 'training') {
      this.good = good ? this.good + 1 : 0;
      if (this.good === GOOD_IN_A_ROW) this.state = 'trained';
      else if (++this.seen === WINDOW) this.state = 'refused';
    }
    if (!good) return undefined;
    const reply = Buffer.from(bytes.subarray(0, length)).copyWithin(ALLOWED, REQUESTED, ALLOWED);
    return { bytes: reply, length, flags: flags & FrameFlag.HIGH_PRIORITY };
  }
}
