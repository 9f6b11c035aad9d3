import type { Socket } from 'node:net';
import { CLOSED, FdStream } from '../../host/fd-stream.ts';
import { check, closeFd, libc } from '../../host/libc.ts';
import { Ready, type Alarm } from '../../host/loop.ts';
import { MAX_FRAME, type BackendContext } from './backend.ts';

/** Each frame follows its length, big-endian. */
const PREFIX = 4;
const BUFFER_SIZE = 256 * 1024;
const DUPLICATE = 1030;

/** Takes a connection's descriptor from Node, whose loop gets a turn only every 2 ms while the card is busy. */
export function takeDescriptor(socket: Socket): number {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const copy = check(libc.fcntl(fd, DUPLICATE, 0), 'take over a connection');
  socket.destroy();
  return copy;
}

/** Frames to and from a stream's peer, on the card's own loop. Those of one turn share a system call. */
export class StreamPeer {
  private readonly inbox = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private readonly outbox = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private readonly turn: Alarm;
  private stream?: FdStream;
  private unread = { from: 0, to: 0 };
  private unsent = 0;
  private refused = false;
  private paused = false;

  constructor(
    private readonly context: BackendContext,
    private readonly onEnd: () => void,
  ) {
    this.turn = context.loop.alarm(() => this.serve(0));
  }

  get connected(): boolean {
    return this.stream !== undefined;
  }

  attach(fd: number): void {
    this.stream = new FdStream(fd, this.inbox);
    this.turn.soon();
    this.context.port.setUp(true);
  }

  send(bytes: Buffer, length: number): boolean {
    if (!this.stream) return true;
    this.refused = this.unsent + PREFIX + length > BUFFER_SIZE;
    if (this.refused) return false;
    this.unsent = this.outbox.writeUInt32BE(length, this.unsent);
    this.unsent += bytes.copy(this.outbox, this.unsent, 0, length);
    this.turn.soon();
    return true;
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.turn.soon();
  }

  close(): void {
    if (!this.stream) return;
    this.context.loop.unwatch(this.stream.fd);
    closeFd(this.stream.fd);
    this.stream = undefined;
    this.unread = { from: 0, to: 0 };
    this.unsent = 0;
  }

  private readonly serve = (ready: number): void => {
    const { stream } = this;
    if (!stream) return;
    if (!this.flush(stream) || !this.deliver() || (ready !== 0 && !this.paused && !this.read(stream))) {
      this.close();
      this.context.port.setUp(false);
      return this.onEnd();
    }
    this.context.loop.watch(
      stream.fd,
      (this.paused ? 0 : Ready.IN) | (this.unsent > 0 ? Ready.OUT : 0),
      this.serve,
    );
  };

  /** Like the next two, it returns false if the peer has gone. */
  private flush(stream: FdStream): boolean {
    const sent = this.unsent > 0 ? stream.send(this.outbox, this.unsent) : 0;
    if (sent === CLOSED) return false;
    this.unsent = this.outbox.copy(this.outbox, 0, sent, this.unsent);
    if (this.refused && sent > 0) this.context.port.writable();
    return true;
  }

  private read(stream: FdStream): boolean {
    const { inbox, unread } = this;
    unread.to = inbox.copy(inbox, 0, unread.from, unread.to);
    unread.from = 0;
    const count = stream.receive(unread.to);
    stream.fds.forEach(closeFd);
    unread.to += count;
    return count !== CLOSED && this.deliver();
  }

  private deliver(): boolean {
    const { inbox, unread, context } = this;
    while (!this.paused && unread.to - unread.from >= PREFIX) {
      const length = inbox.readUInt32BE(unread.from);
      if (length > MAX_FRAME) {
        context.log.warn(
          `closed the stream: its peer announced a frame of ${length} bytes, and the limit is ${MAX_FRAME}`,
        );
        return false;
      }
      const start = unread.from + PREFIX;
      if (start + length > unread.to) break;
      unread.from = start + length;
      context.port.receive(inbox.subarray(start, unread.from), length);
    }
    return true;
  }
}
