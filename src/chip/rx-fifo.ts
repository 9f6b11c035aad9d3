import { CRC_SIZE, type Frame } from './frame.ts';

const SLOTS = 256;
const SLOT_SIZE = 1536;

export interface QueuedFrame extends Frame {
  /** What the driver gets: `length`, plus the CRC or cut to MaxRx. */
  size: number;
  /** Damaged or cut, and kept only because of PEF. */
  flawed: boolean;
}

/** Received frames on their way to a list. Slots are reused, so steady traffic allocates nothing. */
export class RxFifo {
  frames = 0;
  private readonly slots: QueuedFrame[] = [];
  private first = 0;
  private bytes = 0;

  constructor(private readonly capacity: number) {}

  get head(): QueuedFrame {
    return this.slots[this.first];
  }

  /** Returns the copy, with room for a CRC, unless the FIFO is full. Through an empty one any frame streams. */
  push({ bytes, length, flags }: Frame, size: number): QueuedFrame | undefined {
    if (this.frames === SLOTS || (this.frames > 0 && this.bytes + length > this.capacity)) return undefined;
    if (this.frames === 0) this.first = 0;
    const slot = (this.slots[(this.first + this.frames) % SLOTS] ??= {
      bytes: Buffer.alloc(SLOT_SIZE),
      length,
      flags,
      size,
      flawed: false,
    });
    if (slot.bytes.length < length + CRC_SIZE) slot.bytes = Buffer.alloc(length + CRC_SIZE);
    // Unlike copy, fill makes no temporary view.
    slot.bytes.fill(bytes, 0, length);
    slot.length = length;
    slot.flags = flags;
    slot.size = size;
    this.frames++;
    this.bytes += length;
    return slot;
  }

  shift(): QueuedFrame {
    const { head } = this;
    this.first = (this.first + 1) % SLOTS;
    this.frames--;
    this.bytes -= head.length;
    return head;
  }
}
