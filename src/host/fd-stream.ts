import { addressOf, lastErrorCode, libc, writeWord } from './libc.ts';

const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
/** The kernel's own limit for one message, so that no descriptor is ever dropped unseen. */
const MAX_FDS = 253;

/** Offsets in struct msghdr and struct cmsghdr. */
const MSG = { IOV: 16, IOV_COUNT: 24, CONTROL: 32, CONTROL_SIZE: 40, SIZE: 56 } as const;
const CMSG = { LENGTH: 0, LEVEL: 8, TYPE: 12, DATA: 16 } as const;

export const CLOSED = -1;
const NO_FDS: readonly number[] = [];

/** A connected Unix stream that carries descriptors. Transfers return a count, 0 for "later", or CLOSED. */
export class FdStream {
  /** The descriptors that came with the last `receive`. The caller owns them. */
  fds = NO_FDS;
  private readonly header = Buffer.alloc(MSG.SIZE);
  private readonly iov = Buffer.alloc(16);
  private readonly control = Buffer.alloc(CMSG.DATA + 4 * (MAX_FDS + 1));
  private readonly inboxAddress: number;

  constructor(
    readonly fd: number,
    private readonly inbox: Buffer,
  ) {
    this.inboxAddress = addressOf(inbox);
    writeWord(this.header, MSG.IOV, addressOf(this.iov));
    writeWord(this.header, MSG.IOV_COUNT, 1);
    writeWord(this.header, MSG.CONTROL, addressOf(this.control));
  }

  /** Reads into the inbox from `at` on. */
  receive(at: number): number {
    this.aim(this.inboxAddress + at, this.inbox.length - at, this.control.length);
    const count = libc.recvmsg(this.fd, this.header, MSG_CMSG_CLOEXEC);
    this.fds = count > 0 && this.header.readUInt32LE(MSG.CONTROL_SIZE) > 0 ? this.receivedFds() : NO_FDS;
    return count === 0 ? CLOSED : outcome(count);
  }

  send(bytes: Buffer, length: number, fds = NO_FDS): number {
    if (fds.length === 0) return outcome(libc.send(this.fd, bytes, length, MSG_NOSIGNAL));
    const controlSize = CMSG.DATA + 4 * fds.length;
    writeWord(this.control, CMSG.LENGTH, controlSize);
    this.control.writeInt32LE(SOL_SOCKET, CMSG.LEVEL);
    this.control.writeInt32LE(SCM_RIGHTS, CMSG.TYPE);
    fds.forEach((fd, i) => this.control.writeInt32LE(fd, CMSG.DATA + 4 * i));
    this.aim(addressOf(bytes), length, controlSize);
    return outcome(libc.sendmsg(this.fd, this.header, MSG_NOSIGNAL));
  }

  private aim(address: number, length: number, controlSize: number): void {
    writeWord(this.iov, 0, address);
    writeWord(this.iov, 8, length);
    writeWord(this.header, MSG.CONTROL_SIZE, controlSize);
  }

  private receivedFds(): number[] {
    const length = (this.control.readUInt32LE(CMSG.LENGTH) - CMSG.DATA) / 4;
    return Array.from({ length }, (_, i) => this.control.readInt32LE(CMSG.DATA + 4 * i));
  }
}

function outcome(result: number): number {
  if (result >= 0) return result;
  const code = lastErrorCode();
  return code === 'EAGAIN' || code === 'EINTR' ? 0 : CLOSED;
}
