import { Command, Flag, HEADER_SIZE } from '../../../protocol/constants.ts';
import { StreamError } from '../../../protocol/errors.ts';
import type { Header, Message } from '../../../protocol/framing.ts';
import { DmaAccess, DmaDataOffset, type DmaLayout } from '../../../protocol/payloads.ts';
import type { Connection } from './connection.ts';

/** DMA_READ and DMA_WRITE requests to one client, one at a time, for memory that it does not share. */
export class MessageDma {
  private layout?: DmaLayout;
  private readonly request: Header = { id: 0, command: 0, flags: Flag.COMMAND, errno: 0 };
  private readonly range = { address: 0, count: 0 };
  private bytes?: Buffer;
  private at = 0;

  constructor(
    private readonly connection: Connection,
    /** The most that this client takes in one message. */
    private readonly maxTransfer: number,
    private readonly onFirstUse: () => void,
  ) {}

  /** Starts on as much of the transfer as one message can carry. */
  start(write: boolean, address: number, bytes: Buffer, at: number, length: number): void {
    this.bytes = bytes;
    this.at = at;
    this.range.address = address;
    // The first request is a probe: an empty write, which reads the same in both layouts.
    this.range.count = this.layout ? Math.min(length, this.maxTransfer) : 0;
    this.request.command = write || !this.layout ? Command.DMA_WRITE : Command.DMA_READ;
    this.request.id = (this.request.id + 1) & 0xffff;
    if (!this.layout) this.onFirstUse();

    const { outbox } = this.connection;
    DmaAccess.write(this.range, outbox, HEADER_SIZE);
    if (write && this.layout)
      bytes.copy(outbox, HEADER_SIZE + DmaDataOffset[this.layout], at, at + this.range.count);
    this.connection.send(this.request, DmaAccess.size + (write ? this.range.count : 0));
  }

  /** Takes the client's reply. Returns how many bytes moved, or undefined if it refused. */
  finish(reply: Message): number | undefined {
    const { bytes, request, layout } = this;
    const { count } = this.range;
    if (!bytes || reply.id !== request.id || reply.command !== request.command) {
      throw new StreamError('it sent a reply that nothing was waiting for');
    }
    this.bytes = undefined;
    const refused = (reply.flags & Flag.ERROR) !== 0;
    const size = reply.end - reply.start;
    if (!layout) {
      // Only the early layout acknowledges a write with a bare header.
      this.layout = size === 0 && !refused ? 'earlyQemu' : 'specification';
      return 0;
    }
    if (refused || (size >= DmaAccess.size && reply.bytes.readUInt32LE(reply.start + 8) !== count))
      return undefined;
    if (request.command === Command.DMA_WRITE) return count;
    const start = reply.start + DmaDataOffset[layout];
    return start + count <= reply.end ? reply.bytes.copy(bytes, this.at, start, start + count) : undefined;
  }
}
