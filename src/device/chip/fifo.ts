import { fields, flag, listOf, storedAs, word, type Shape } from '../pci/state.ts';
import { CRC_SIZE, FrameFlag, SAVED_FRAME, copyOf, type Frame } from './frame.ts';

/** The bytes that the chip has for each direction. */
export const FIFO_SIZE = 1536;
const SLOTS = 256;
const SLOT_SIZE = 1536;

export interface QueuedFrame extends Frame {
  /** What the driver gets: `length`, plus the CRC or cut to MaxRx. */
  size: number;
  /** Damaged or cut, and kept only because of PEF. */
  flawed: boolean;
}

/** Frames between the bus and the wire. Slots are reused, so steady traffic allocates nothing. */
export class Fifo {
  /** It is saved as its frames, oldest first. */
  static readonly SHAPE: Shape<Fifo> = storedAs(
    listOf(fields({ ...SAVED_FRAME, size: word, flawed: flag }), SLOTS),
    (fifo: Fifo) => fifo.contents(),
    (frames, fifo) => fifo.refill(frames),
  );
  frames = 0;
  private readonly slots: QueuedFrame[] = [];
  private first = 0;
  private bytes = 0;

  get head(): QueuedFrame {
    return this.slots[this.first];
  }

  fits(length: number, capacity = FIFO_SIZE): boolean {
    return this.frames < SLOTS && this.bytes + length <= capacity;
  }

  /** Returns the copy, which has room for a CRC. */
  push({ bytes, length, flags }: Frame, size = length): QueuedFrame {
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
    slot.bytes.fill(bytes, 0, flags & FrameFlag.HAS_CRC ? length + CRC_SIZE : length);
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

  private contents(): QueuedFrame[] {
    return Array.from({ length: this.frames }, (_, i) => {
      const slot = this.slots[(this.first + i) % SLOTS];
      return { ...slot, ...copyOf(slot, slot.size) };
    });
  }

  private refill(frames: QueuedFrame[]): this {
    this.frames = this.bytes = 0;
    for (const { bytes, length, flags, size, flawed } of frames) {
      const whole = Buffer.concat([bytes], length + CRC_SIZE);
      const slot = this.push({ bytes: whole, length, flags }, Math.min(size, whole.length));
      slot.bytes.set(whole);
      slot.flawed = flawed;
    }
    return this;
  }
}
