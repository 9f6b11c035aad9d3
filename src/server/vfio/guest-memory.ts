import { Access } from '../../../protocol/constants.ts';
import type { Message } from '../../../protocol/framing.ts';
import type { DmaBus, DmaResult } from '../../device/pci/function.ts';
import { DmaMaps } from './dma-maps.ts';
import type { MessageDma } from './message-dma.ts';

/** The bus that a device masters. It walks a transfer across maps, shared or not. */
export class GuestMemory implements DmaBus {
  readonly maps = new DmaMaps();
  /** The way to the present client's unshared memory. */
  messages?: MessageDma;
  /** Whether a transfer that ended during a pause succeeded. */
  outcome?: boolean;

  // What is left of the present transfer.
  private access: number = Access.READ;
  private address = 0;
  private bytes: Buffer = Buffer.alloc(0);
  private at = 0;
  private remaining = 0;
  private waiting = false;
  private cancelled = false;
  private paused = false;

  constructor(private readonly onDone: (succeeded: boolean) => void) {}

  read(address: number, into: Buffer, at: number, length: number): DmaResult {
    return this.start(Access.READ, address, into, at, length);
  }

  write(address: number, from: Buffer, at: number, length: number): DmaResult {
    return this.start(Access.WRITE, address, from, at, length);
  }

  cancel(): void {
    this.cancelled = true;
  }

  /** Looks at shared memory for an observer. It sends nothing and leaves the transfer in flight alone. */
  peek(address: number, bytes: Buffer, length: number): boolean {
    for (let at = 0; at < length;) {
      const map = this.maps.find(address + at);
      if (!map?.backing) return false;
      const count = Math.min(length - at, map.end - address - at);
      if (!map.backing.file.read(map.offset + address + at - map.address, bytes, at, count)) return false;
      at += count;
    }
    return true;
  }

  onReply(messages: MessageDma, reply: Message): void {
    const moved = messages.finish(reply);
    this.waiting = false;
    const result = moved === undefined ? 'abort' : this.cancelled ? 'done' : this.advance(moved);
    if (result !== 'pending') this.end(result === 'done');
  }

  /** The client has gone, and its memory with it. */
  detach(): void {
    this.maps.clear();
    this.messages = undefined;
    if (!this.waiting) return;
    this.waiting = false;
    this.end(false);
  }

  /** During a pause the device is not told that a transfer has ended, so it starts no other. */
  setPaused(paused: boolean): void {
    const { outcome } = this;
    this.paused = paused;
    this.outcome = undefined;
    if (outcome !== undefined) this.end(outcome);
  }

  private end(succeeded: boolean): void {
    if (this.paused) this.outcome = succeeded;
    else this.onDone(succeeded);
  }

  private start(access: number, address: number, bytes: Buffer, at: number, length: number): DmaResult {
    this.access = access;
    this.address = address;
    this.bytes = bytes;
    this.at = at;
    this.remaining = length;
    this.cancelled = false;
    return this.advance(0);
  }

  /** Maps are looked up anew for each piece, so nothing reaches a range after its unmap. */
  private advance(moved: number): DmaResult {
    const { bytes } = this;
    const write = this.access === Access.WRITE;
    for (;;) {
      const address = (this.address += moved);
      const at = (this.at += moved);
      if ((this.remaining -= moved) === 0) return 'done';
      const map = this.maps.find(address);
      if (!map || !(map.access & this.access)) return 'abort';
      moved = Math.min(this.remaining, map.end - address);
      if (!map.backing) {
        this.messages?.start(write, address, bytes, at, moved);
        this.waiting = true;
        return 'pending';
      }
      const { file } = map.backing;
      const offset = map.offset + address - map.address;
      if (!(write ? file.write(offset, bytes, at, moved) : file.read(offset, bytes, at, moved)))
        return 'abort';
    }
  }
}
