import { readlinkSync } from 'node:fs';
import { CLOEXEC, NONBLOCK, check, closeFd, libc } from './libc.ts';

const F_GETFL = 3;
const POLLIN = 1;
const POLLOUT = 4;

export class EventFd {
  private readonly value = Buffer.alloc(8);
  private readonly blocking: boolean;

  private constructor(readonly fd: number) {
    this.blocking = (libc.fcntl(fd, F_GETFL, 0) & NONBLOCK) === 0;
  }

  static create(): EventFd {
    return new EventFd(check(libc.eventfd(0, NONBLOCK | CLOEXEC), 'create an eventfd'));
  }

  /** Takes over a peer's descriptor, unless it is something else, such as a pipe that could block us. */
  static adopt(fd: number): EventFd | undefined {
    return readlinkSync(`/proc/self/fd/${fd}`) === 'anon_inode:[eventfd]' ? new EventFd(fd) : undefined;
  }

  signal(): void {
    this.value.writeUInt32LE(1, 0);
    this.value.writeUInt32LE(0, 4);
    if (this.wouldNotBlock(POLLOUT)) libc.write(this.fd, this.value, 8);
  }

  /** The number of signals since the last call. */
  take(): number {
    const signalled = this.wouldNotBlock(POLLIN) && libc.read(this.fd, this.value, 8) === 8;
    return signalled ? this.value.readUInt32LE(0) : 0;
  }

  close(): void {
    closeFd(this.fd);
  }

  /** The blocking flag is shared with the peer, so it is not ours to change. */
  private wouldNotBlock(event: number): boolean {
    return !this.blocking || libc.poll(Int32Array.of(this.fd, event), 1, 0) === 1;
  }
}
