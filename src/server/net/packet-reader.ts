import { lastErrorCode, libc } from '../../host/libc.ts';
import { Ready, type EventLoop } from '../../host/loop.ts';
import { MAX_FRAME } from './backend.ts';

/** Frames read in one turn, so that a flood cannot starve the registers. */
const BATCH = 32;

/** Reads a descriptor that gives one frame for each read, unless paused. */
export class PacketReader {
  /** The struct sockaddr_in of a sender whose datagrams are dropped. */
  ignoredSource?: Buffer;
  private readonly source = Buffer.alloc(16);
  private readonly sourceSize = Int32Array.of(this.source.length);
  private readonly bytes = Buffer.alloc(MAX_FRAME);
  private fd?: number;
  private paused = false;

  constructor(
    private readonly loop: EventLoop,
    private readonly onFrame: (bytes: Buffer, length: number) => void,
    private readonly onFailure?: () => void,
  ) {}

  /** Detach, with undefined, before closing the descriptor. */
  attach(fd: number | undefined): void {
    if (this.fd !== undefined) this.loop.unwatch(this.fd);
    this.fd = fd;
    this.setPaused(this.paused);
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (this.fd !== undefined) this.loop.watch(this.fd, paused ? 0 : Ready.IN, this.read);
  }

  private readonly read = (): void => {
    for (let frames = 0; frames < BATCH && !this.paused && this.fd !== undefined; frames++) {
      const { fd, bytes, source, ignoredSource } = this;
      const length = ignoredSource
        ? libc.recvfrom(fd, bytes, MAX_FRAME, 0, source, this.sourceSize)
        : libc.read(fd, bytes, MAX_FRAME);
      if (length < 0) return lastErrorCode() === 'EAGAIN' ? undefined : this.onFailure?.();
      if (!ignoredSource?.equals(source)) this.onFrame(bytes, length);
    }
  };
}
