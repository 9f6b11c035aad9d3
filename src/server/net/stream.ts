import { readFileSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { describeAddress, encodeAddress } from '../../host/address.ts';
import { listen } from '../../host/listen.ts';
import { peerPid } from '../../host/unix-socket.ts';
import type { Backend, BackendContext } from './backend.ts';
import { withoutPadding } from './ipv4.ts';
import type { StreamSpec } from './netdev.ts';
import { StreamPeer, takeDescriptor } from './stream-peer.ts';

/**
 * The passt of Debian 12 drops an IPv4 packet that has padding after it, and many cards drop one that has none.
 * A passt that has gone into the background, or is in a container, is a listener with no name that we can learn.
 */
function mayBePasst(fd: number): boolean {
  try {
    return readFileSync(`/proc/${peerPid(fd)}/comm`, 'utf8').startsWith('passt');
  } catch {
    return true;
  }
}

/** Frames over a TCP or Unix stream, to one peer at a time. The link is up while there is one. */
export class StreamBackend implements Backend {
  private readonly peer: StreamPeer;
  private dialling?: Socket;
  private keepsPadding = true;
  private failing = false;
  private closed = false;
  private redial?: NodeJS.Timeout;
  private stopListening?: () => void;

  private constructor(
    private readonly context: BackendContext,
    private readonly spec: StreamSpec,
  ) {
    this.peer = new StreamPeer(context, () => this.dialLater());
  }

  static async open(context: BackendContext, spec: StreamSpec): Promise<StreamBackend> {
    const backend = new StreamBackend(context, spec);
    // Node would cut a path that is too long, so have it refused here.
    if ('path' in spec.address) encodeAddress(spec.address);
    if (spec.server)
      backend.stopListening = await listen(
        createServer({ pauseOnConnect: true }, (socket) => backend.adopt(socket)),
        spec.address,
      );
    else backend.dial();
    return backend;
  }

  send(bytes: Buffer, length: number): boolean {
    return this.peer.send(bytes, this.keepsPadding ? length : withoutPadding(bytes, length));
  }

  setPaused(paused: boolean): void {
    this.peer.setPaused(paused);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.redial);
    this.stopListening?.();
    this.dialling?.destroy();
    this.peer.close();
  }

  private dial(): void {
    const { address, reconnectMs } = this.spec;
    const socket = (this.dialling = connect(address, () => this.adopt(socket)));
    socket.on('error', ({ code }: NodeJS.ErrnoException) => {
      this.dialLater();
      if (this.failing) return;
      this.failing = true;
      const next = reconnectMs > 0 ? 'the link stays down until a peer listens there' : 'the link stays down';
      this.context.log.warn(`cannot connect to ${describeAddress(address)} (${code}); ${next}`);
    });
  }

  private dialLater(): void {
    const { server, reconnectMs } = this.spec;
    if (!server && !this.closed && reconnectMs > 0) this.redial = setTimeout(() => this.dial(), reconnectMs);
  }

  private adopt(socket: Socket): void {
    if (this.peer.connected) {
      socket.destroy();
      return this.context.log.warn('refused a second stream peer: a cable has two ends');
    }
    const fd = takeDescriptor(socket.setNoDelay().setKeepAlive(true, 10_000));
    const { padding, server, address } = this.spec;
    this.keepsPadding = padding ?? (server || !('path' in address) || !mayBePasst(fd));
    this.failing = false;
    this.peer.attach(fd);
  }
}
