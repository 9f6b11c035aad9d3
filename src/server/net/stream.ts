import { readFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { describeAddress, encodeAddress } from '../../host/address.ts';
import { listen } from '../../host/listen.ts';
import { peerPid } from '../../host/unix-socket.ts';
import { MAX_FRAME, type Backend, type BackendContext } from './backend.ts';
import { ETHERNET, EtherType, isSoundIpv4, packetEnd } from './ipv4.ts';
import type { StreamSpec } from './netdev.ts';

/** Each frame follows its length, big-endian. */
const PREFIX = 4;
const MAX_UNSENT = 256 * 1024;

/** Drivers pad to 60 bytes, or like Linux to 64. */
const MAX_PADDED = 64;

function withoutPadding(bytes: Buffer, length: number): number {
  const isIpv4 = bytes.readUInt16BE(ETHERNET.TYPE) === EtherType.IPV4;
  return length <= MAX_PADDED && isIpv4 && isSoundIpv4(bytes, length) ? packetEnd(bytes) : length;
}

/**
 * The passt of Debian 12 drops an IPv4 packet that has padding after it, and many cards drop one that has none.
 * A passt that has gone into the background, or is in a container, is a listener with no name that we can learn.
 */
function mayBePasst(socket: Socket): boolean {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  try {
    return readFileSync(`/proc/${peerPid(fd)}/comm`, 'utf8').startsWith('passt');
  } catch {
    return true;
  }
}

/** Frames over a TCP or Unix stream, to one peer at a time. The link is up while there is one. */
export class StreamBackend implements Backend {
  private peer?: Socket;
  private dialling?: Socket;
  private unread: Buffer = Buffer.alloc(0);
  private keepsPadding = true;
  private paused = false;
  private failing = false;
  private closed = false;
  private redial?: NodeJS.Timeout;
  private stopListening?: () => void;

  private constructor(
    private readonly context: BackendContext,
    private readonly spec: StreamSpec,
  ) {}

  static async open(context: BackendContext, spec: StreamSpec): Promise<StreamBackend> {
    const backend = new StreamBackend(context, spec);
    // Node would cut a path that is too long, so have it refused here.
    if ('path' in spec.address) encodeAddress(spec.address);
    if (spec.server)
      backend.stopListening = await listen(
        createServer((socket) => backend.adopt(socket)),
        spec.address,
      );
    else backend.dial();
    return backend;
  }

  send(bytes: Buffer, paddedLength: number): boolean {
    const { peer } = this;
    if (!peer) return true;
    if (peer.writableLength >= MAX_UNSENT) return false;
    const length = this.keepsPadding ? paddedLength : withoutPadding(bytes, paddedLength);
    const packet = Buffer.allocUnsafe(PREFIX + length);
    packet.writeUInt32BE(length, 0);
    bytes.copy(packet, PREFIX, 0, length);
    peer.write(packet);
    return true;
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.peer?.pause();
    else setImmediate(() => this.deliver());
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.redial);
    this.stopListening?.();
    (this.peer ?? this.dialling)?.destroy();
  }

  private dial(): void {
    const { address, reconnectMs } = this.spec;
    const socket = (this.dialling = connect(address, () => this.adopt(socket)));
    socket.on('error', ({ code }: NodeJS.ErrnoException) => {
      if (this.failing || this.peer) return;
      this.failing = true;
      const next = reconnectMs > 0 ? 'the link stays down until a peer listens there' : 'the link stays down';
      this.context.log.warn(`cannot connect to ${describeAddress(address)} (${code}); ${next}`);
    });
    socket.on('close', () => {
      if (!this.closed && reconnectMs > 0) this.redial = setTimeout(() => this.dial(), reconnectMs);
    });
  }

  private adopt(socket: Socket): void {
    const { port, log } = this.context;
    socket.on('error', () => {});
    if (this.peer) {
      socket.destroy();
      return log.warn('refused a second stream peer: a cable has two ends');
    }
    this.peer = socket.setNoDelay().setKeepAlive(true, 10_000);
    const { padding, server, address } = this.spec;
    this.keepsPadding = padding ?? (server || !('path' in address) || !mayBePasst(socket));
    this.failing = false;
    socket.on('drain', () => port.writable());
    socket.on('data', (chunk) => {
      this.unread = this.unread.length > 0 ? Buffer.concat([this.unread, chunk]) : chunk;
      this.deliver();
    });
    socket.on('close', () => {
      this.peer = undefined;
      this.unread = Buffer.alloc(0);
      if (!this.closed) port.setUp(false);
    });
    port.setUp(true);
  }

  private deliver(): void {
    while (!this.paused && !this.closed && this.unread.length >= PREFIX) {
      const length = this.unread.readUInt32BE(0);
      if (length > MAX_FRAME) {
        this.context.log.warn(
          `closed the stream: its peer announced a frame of ${length} bytes, and the limit is ${MAX_FRAME}`,
        );
        this.unread = Buffer.alloc(0);
        return void this.peer?.destroy();
      }
      if (this.unread.length < PREFIX + length) break;
      this.context.port.receive(this.unread.subarray(PREFIX, PREFIX + length), length);
      this.unread = this.unread.subarray(PREFIX + length);
    }
    if (this.paused) this.peer?.pause();
    else this.peer?.resume();
  }
}
