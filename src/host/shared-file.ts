import { ftruncateSync, readFileSync } from 'node:fs';
import koffi from 'koffi';
import { addressOf, check, libc, setUpFd, writeWord, type Pointer } from './libc.ts';

const PROT_READ = 1;
const PROT_WRITE = 2;
const MAP_SHARED = 1;
const MFD_CLOEXEC_SEALABLE = 3;
const F_ADD_SEALS = 1033;
const F_GET_SEALS = 1034;
const F_SEAL_SHRINK = 2;
/** Views are made in pieces of this size, because Node 20 has no buffer past 4 GiB. */
const WINDOW = 2 ** 30;

/** Memory that can be passed to another process and can never shrink, like QEMU's memory-backend-memfd. */
export function createSealedMemory(size: number): number {
  const fd = check(libc.memfd_create('thunderlan', MFD_CLOEXEC_SEALABLE), 'create shared memory');
  return setUpFd(fd, () => {
    ftruncateSync(fd, size);
    check(libc.fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK), 'seal shared memory');
  });
}

/** Ask before reading the size: only from then on is it certain to last. */
export function cannotShrink(fd: number): boolean {
  const seals = libc.fcntl(fd, F_GET_SEALS, 0);
  return seals >= 0 && (seals & F_SEAL_SHRINK) !== 0;
}

/** Whether a process has this file only as a copy of its own, as QEMU has with -mem-path or share=off. */
export function mapsPrivately(pid: number, inode: number): boolean {
  try {
    const pattern = new RegExp(`^\\S+ ...([ps]) \\S+ \\S+ ${inode} `, 'gm');
    const kinds = [...readFileSync(`/proc/${pid}/maps`, 'utf8').matchAll(pattern)].map(([, kind]) => kind);
    return kinds.includes('p') && !kinds.includes('s');
  } catch {
    // It is another user's, or in another namespace.
    return false;
  }
}

/**
 * A whole file, mapped. The caller keeps each access inside it.
 *
 * Touching a page past the end of a file kills the process. So only a sealed file is touched directly; any
 * other is copied by the kernel, which reports a missing page as a failure.
 */
export class SharedFile {
  private readonly base: Pointer;
  private windows: (DataView | undefined)[] = [];
  private readonly local = Buffer.alloc(16);
  private readonly remote = Buffer.alloc(16);

  constructor(
    fd: number,
    private readonly size: number,
    writable: boolean,
    private readonly sealed: boolean,
  ) {
    const protection = PROT_READ | (writable ? PROT_WRITE : 0);
    this.base = check(libc.mmap(null, size, protection, MAP_SHARED, fd, 0), 'map the file');
  }

  read(offset: number, into: Buffer, at: number, length: number): boolean {
    if (!this.sealed) return this.copyByKernel(libc.process_vm_readv, offset, into, at, length);
    if (isWord(offset, length)) into.writeInt32LE(this.window(offset).getInt32(offset % WINDOW, true), at);
    else libc.memcpy(addressOf(into) + at, this.base + offset, length);
    return true;
  }

  write(offset: number, from: Buffer, at: number, length: number): boolean {
    if (!this.sealed) return this.copyByKernel(libc.process_vm_writev, offset, from, at, length);
    if (isWord(offset, length)) this.window(offset).setInt32(offset % WINDOW, from.readInt32LE(at), true);
    else libc.memcpy(this.base + offset, addressOf(from) + at, length);
    return true;
  }

  close(): void {
    this.windows = [];
    libc.munmap(this.base, this.size);
  }

  private window(offset: number): DataView {
    const index = Math.floor(offset / WINDOW);
    const start = index * WINDOW;
    return (this.windows[index] ??= new DataView(
      koffi.view(BigInt(this.base + start), Math.min(WINDOW, this.size - start)),
    ));
  }

  private copyByKernel(
    call: typeof libc.process_vm_readv,
    offset: number,
    bytes: Buffer,
    at: number,
    length: number,
  ): boolean {
    writeWord(this.local, 0, addressOf(bytes) + at);
    writeWord(this.local, 8, length);
    writeWord(this.remote, 0, this.base + offset);
    writeWord(this.remote, 8, length);
    return call(process.pid, this.local, 1, this.remote, 1, 0) === length;
  }
}

/**
 * An aligned word moves in exactly one access, as on a bus. memcpy may store it twice, and the second store
 * could undo what the guest wrote on seeing the first.
 */
function isWord(offset: number, length: number): boolean {
  return length === 4 && offset % 4 === 0;
}
