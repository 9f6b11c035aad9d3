import { Dice, NO_IMPAIRMENT, type Impairment } from './impairment.ts';

export const MAX_FRAMES = 2048;
const MAX_BYTES = 4 << 20;
const SLOT_SIZE = 1536;

export interface CableFrame {
  bytes: Buffer;
  length: number;
  flags: number;
  /** When it reaches the far end. */
  due: number;
}

export interface LaneState {
  /** Left out for a sound cable. */
  impairment?: Impairment;
  dice: number;
  queue: { bytes: Uint8Array; due: number }[];
}

/** One direction of the cable: a bounded queue, in order, in which frames may suffer. */
export class Lane {
  frames = 0;
  impairment = NO_IMPAIRMENT;
  private dice = new Dice(0);
  private readonly slots: CableFrame[] = [];
  private first = 0;
  private bytes = 0;

  constructor(
    /** Shorter frames are padded with zeros. */
    private readonly minLength: number,
    private readonly onDrop: (
      reason: 'loss' | 'queue-full' | 'corrupted',
      bytes: Buffer,
      length: number,
    ) => void,
  ) {}

  get head(): CableFrame {
    return this.slots[this.first];
  }

  impair(impairment: Impairment, seed: number): void {
    this.impairment = impairment;
    this.dice = new Dice(seed);
  }

  push(bytes: Buffer, length: number, due: number): void {
    const { dice, impairment } = this;
    if (dice.chance(impairment.loss)) return this.onDrop('loss', bytes, length);
    const arrival = due + impairment.delayMs * 1000;
    const copy = this.append(bytes, length, arrival);
    if (copy && dice.chance(impairment.corrupt)) {
      // The frame as it was never arrives. An altered one goes on in its place.
      this.onDrop('corrupted', bytes, length);
      const bit = Math.floor(dice.roll() * 8 * length);
      copy.bytes[bit >> 3] ^= 1 << (bit & 7);
    }
    if (dice.chance(impairment.duplicate)) this.append(bytes, length, arrival);
  }

  /** Call once the head has been handed on, since its slot is then reused. */
  shift(): void {
    const { head } = this;
    if (head.bytes.length > SLOT_SIZE) head.bytes = Buffer.alloc(SLOT_SIZE);
    this.bytes -= head.length;
    this.frames--;
    // Starting over keeps light traffic in the first few slots.
    this.first = this.frames === 0 ? 0 : (this.first + 1) % MAX_FRAMES;
  }

  save(): LaneState {
    const queue = Array.from({ length: this.frames }, (_, i) => {
      const { bytes, length, due } = this.slots[(this.first + i) % MAX_FRAMES];
      return { bytes: Buffer.from(bytes.subarray(0, length)), due };
    });
    const impairment = this.impairment === NO_IMPAIRMENT ? undefined : this.impairment;
    return { impairment, dice: this.dice.state, queue };
  }

  restore({ impairment = NO_IMPAIRMENT, dice, queue }: LaneState): void {
    this.impair(impairment, dice);
    while (this.frames > 0) this.shift();
    for (const { bytes, due } of queue) this.append(Buffer.from(bytes), bytes.length, due);
  }

  private append(bytes: Buffer, length: number, due: number): CableFrame | undefined {
    if (this.frames === MAX_FRAMES || this.bytes + length > MAX_BYTES)
      return void this.onDrop('queue-full', bytes, length);
    const slot = (this.slots[(this.first + this.frames) % MAX_FRAMES] ??= {
      bytes: Buffer.alloc(SLOT_SIZE),
      length,
      flags: 0,
      due,
    });
    if (length > SLOT_SIZE) slot.bytes = Buffer.alloc(length);
    // Unlike copy, fill makes no temporary view.
    slot.bytes.fill(bytes, 0, length);
    if (length < this.minLength) slot.bytes.fill(0, length, this.minLength);
    slot.length = Math.max(length, this.minLength);
    slot.flags = 0;
    slot.due = due;
    this.frames++;
    this.bytes += slot.length;
    return slot;
  }
}
