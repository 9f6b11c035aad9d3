import { HEADER_SIZE, MAX_MESSAGE_SIZE } from '../../../protocol/constants.ts';
import { StreamError } from '../../../protocol/errors.ts';
import { Framer, writeHeader, type Header, type Message } from '../../../protocol/framing.ts';
import { CLOSED, FdStream } from '../../host/fd-stream.ts';
import { closeFd, libc } from '../../host/libc.ts';
import { Ready, type EventLoop } from '../../host/loop.ts';

/** How much may wait for a peer that does not read. Each message counts as at least a kilobyte. */
const MAX_BACKLOG = 4 << 20;
const backlogCost = (bytes: Buffer): number => Math.max(bytes.length, 1024);
const SHUT_RD = 0;

export interface Peer {
  /** A StreamError thrown here ends the connection. Descriptors left in the message are closed. */
  onMessage(message: Message): void;
  /** Called once, with a reason unless the peer simply left. */
  onClose(reason?: string): void;
}

/** vfio-user messages over one socket, for either end. It never blocks. */
export class Connection {
  /** Write a payload here from HEADER_SIZE on, then `send` it. */
  readonly outbox = Buffer.alloc(MAX_MESSAGE_SIZE);
  private readonly framer = new Framer();
  private readonly stream: FdStream;
  private readonly backlog: Buffer[] = [];
  private backlogSize = 0;
  private broken = false;
  private open = true;

  constructor(
    private readonly loop: EventLoop,
    fd: number,
    private readonly peer: Peer,
  ) {
    this.stream = new FdStream(fd, this.framer.bytes);
    loop.watch(fd, Ready.IN, this.onReady);
  }

  send(header: Header, payloadSize: number, fds?: readonly number[]): void {
    writeHeader(this.outbox, header, payloadSize);
    this.sendBytes(this.outbox, HEADER_SIZE + payloadSize, fds);
  }

  /** A failure closes the connection later, from the loop, so that no caller is pulled from under. */
  sendBytes(bytes: Buffer, length: number, fds?: readonly number[]): void {
    if (!this.open || this.broken) return;
    const sent = this.backlog.length === 0 ? this.stream.send(bytes, length, fds) : 0;
    if (sent === length) return;
    this.loop.watch(this.stream.fd, Ready.IN | Ready.OUT, this.onReady);
    this.broken = sent === CLOSED;
    if (this.broken) return;
    const rest = Buffer.from(bytes.subarray(sent, length));
    this.backlog.push(rest);
    this.backlogSize += backlogCost(rest);
  }

  /** Handles one read's worth of messages. Returns whether there was anything to read. */
  receive(): boolean {
    const count = this.open ? this.stream.receive(this.framer.filled) : 0;
    if (count === CLOSED)
      this.close(this.framer.filled > 0 ? 'it left in the middle of a message' : undefined);
    if (count <= 0) return false;
    try {
      this.framer.commit(count, this.stream.fds);
      for (let message; this.open && (message = this.framer.next());) this.deliver(message);
    } catch (error) {
      if (!(error instanceof StreamError)) throw error;
      this.close(error.message);
    }
    return true;
  }

  /** Lets the peer send no more, handles what it has sent, and closes. */
  finish(): void {
    libc.shutdown(this.stream.fd, SHUT_RD);
    while (this.receive());
    this.close();
  }

  close(reason?: string): void {
    if (!this.open) return;
    this.open = false;
    this.loop.unwatch(this.stream.fd);
    closeFd(this.stream.fd);
    this.framer.abandon().forEach(closeFd);
    this.peer.onClose(reason);
  }

  private deliver(message: Message): void {
    try {
      this.peer.onMessage(message);
    } finally {
      if (message.fds.length > 0) message.fds.splice(0).forEach(closeFd);
    }
    if (this.backlogSize > MAX_BACKLOG) throw new StreamError('it has stopped reading its replies');
  }

  private readonly onReady = (ready: number): void => {
    if (ready & Ready.OUT) this.flush();
    if (!this.receive() && this.broken) this.close();
  };

  private flush(): void {
    while (this.backlog.length > 0) {
      const [next] = this.backlog;
      const sent = this.stream.send(next, next.length);
      this.broken ||= sent === CLOSED;
      if (sent <= 0) return;
      this.backlogSize -= backlogCost(next);
      if (sent === next.length) this.backlog.shift();
      else this.backlogSize += backlogCost((this.backlog[0] = next.subarray(sent)));
    }
    this.loop.watch(this.stream.fd, Ready.IN, this.onReady);
  }
}
