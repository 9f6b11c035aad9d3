import { connect, type Socket } from 'node:net';
import { describeAddress, type SocketAddress } from '../../host/address.ts';
import type { Log } from '../../host/log.ts';
import type { Service } from '../../host/slirp.ts';

/** libslirp cannot make the guest wait. */
const MAX_UNSENT = 16 << 20;

/** A `guestfwd` to a socket: one connection for all of the guest's, as in QEMU, made again if it was lost. */
export class GuestService implements Service {
  private socket: Socket;

  constructor(
    private readonly address: SocketAddress,
    private readonly log: Log,
    private readonly onReadable: () => void,
  ) {
    this.socket = this.dial();
  }

  write(bytes: Buffer): void {
    if (!this.socket.writable) this.socket = this.dial();
    if (this.socket.writableLength < MAX_UNSENT) this.socket.write(bytes);
    else this.socket.destroy(new Error(`it has left ${MAX_UNSENT >> 20} MiB unread`));
  }

  read(room: number): Buffer | undefined {
    // Asking for nothing is how a stream gets to notice its end.
    return (this.socket.read(Math.min(room, this.socket.readableLength)) as Buffer | null) ?? undefined;
  }

  close(): void {
    this.socket.destroy();
  }

  private dial(): Socket {
    return connect(this.address)
      .on('readable', this.onReadable)
      .on('error', ({ code, message }: NodeJS.ErrnoException) =>
        this.log.warn(
          `guestfwd to ${describeAddress(this.address)} failed (${code ?? message}); it is tried again when the guest sends`,
        ),
      );
  }
}
