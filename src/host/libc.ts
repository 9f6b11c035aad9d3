import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

/** A native address. User-space addresses fit a double, which spares a BigInt for each call. */
export type Pointer = number;
type Bytes = ArrayBufferView;

/** These are 64-bit and little-endian, and have Linux's usual constants. Our structures are laid out for that. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

function loadGlibc(): { library: ReturnType<typeof koffi.load>; version: string } | undefined {
  try {
    const library = koffi.load('libc.so.6');
    return { library, version: library.func('str gnu_get_libc_version()')() as string };
  } catch {
    return undefined;
  }
}

const glibc = process.platform === 'linux' && ARCHITECTURES.includes(process.arch) ? loadGlibc() : undefined;

/** Why no card can run here. Traces can still be read. */
export const HOST_PROBLEM = glibc
  ? undefined
  : `this host (${process.platform}, ${process.arch}) cannot run a card; use Linux with glibc on one of ${ARCHITECTURES.join(', ')}`;

function refuse(): never {
  throw new Error(HOST_PROBLEM);
}

/** The C functions in use, typed by their arguments. Each returns a number, negative on failure. */
function bind<Args extends unknown[]>(prototype: string): (...args: Args) => number {
  return (glibc?.library.func(prototype) ?? refuse) as (...args: Args) => number;
}

export const libc = {
  read: bind<[number, Bytes, number]>('long read(int, void *, size_t)'),
  write: bind<[number, Bytes, number]>('long write(int, void *, size_t)'),
  open: bind<[string, number]>('int open(str, int)'),
  close: bind<[number]>('int close(int)'),
  fcntl: bind<[number, number, number]>('int fcntl(int, int, long)'),
  flock: bind<[number, number]>('int flock(int, int)'),
  lseek: bind<[number, number, number]>('long lseek(int, long, int)'),
  fallocate: bind<[number, number, number, number]>('int fallocate(int, int, long, long)'),
  ioctl: bind<[number, number, Bytes]>('int ioctl(int, unsigned long, void *)'),
  poll: bind<[Bytes, number, number]>('int poll(void *, unsigned long, int)'),
  sched_yield: bind<[]>('int sched_yield()'),

  socket: bind<[number, number, number]>('int socket(int, int, int)'),
  socketpair: bind<[number, number, number, Bytes]>('int socketpair(int, int, int, void *)'),
  bind: bind<[number, Bytes, number]>('int bind(int, void *, uint32)'),
  connect: bind<[number, Bytes, number]>('int connect(int, void *, uint32)'),
  listen: bind<[number, number]>('int listen(int, int)'),
  accept4: bind<[number, null, null, number]>('int accept4(int, void *, void *, int)'),
  shutdown: bind<[number, number]>('int shutdown(int, int)'),
  setsockopt: bind<[number, number, number, Bytes, number]>('int setsockopt(int, int, int, void *, uint32)'),
  getsockopt: bind<[number, number, number, Bytes, Bytes]>('int getsockopt(int, int, int, void *, void *)'),
  send: bind<[number, Bytes, number, number]>('long send(int, void *, size_t, int)'),
  sendto: bind<[number, Bytes, number, number, Bytes, number]>(
    'long sendto(int, void *, size_t, int, void *, uint32)',
  ),
  recvfrom: bind<[number, Bytes, number, number, Bytes, Bytes]>(
    'long recvfrom(int, void *, size_t, int, void *, void *)',
  ),
  getsockname: bind<[number, Bytes, Bytes]>('int getsockname(int, void *, void *)'),
  sendmsg: bind<[number, Bytes, number]>('long sendmsg(int, void *, int)'),
  recvmsg: bind<[number, Bytes, number]>('long recvmsg(int, void *, int)'),

  epoll_create1: bind<[number]>('int epoll_create1(int)'),
  epoll_ctl: bind<[number, number, number, Bytes]>('int epoll_ctl(int, int, int, void *)'),
  epoll_wait: bind<[number, Bytes, number, number]>('int epoll_wait(int, void *, int, int)'),
  eventfd: bind<[number, number]>('int eventfd(uint32, int)'),
  timerfd_create: bind<[number, number]>('int timerfd_create(int, int)'),
  timerfd_settime: bind<[number, number, Bytes, null]>('int timerfd_settime(int, int, void *, void *)'),

  memfd_create: bind<[string, number]>('int memfd_create(str, uint32)'),
  mmap: bind<[null, number, number, number, number, number]>(
    'intptr_t mmap(void *, size_t, int, int, int, long)',
  ),
  munmap: bind<[Pointer, number]>('int munmap(uintptr_t, size_t)'),
  memcpy: bind<[Pointer, Pointer, number]>('void memcpy(uintptr_t, uintptr_t, size_t)'),
  process_vm_readv: bind<[number, Bytes, 1, Bytes, 1, 0]>(
    'long process_vm_readv(int, void *, long, void *, long, long)',
  ),
  process_vm_writev: bind<[number, Bytes, 1, Bytes, 1, 0]>(
    'long process_vm_writev(int, void *, long, void *, long, long)',
  ),
};

export const GLIBC_VERSION = glibc?.version ?? '';

/** Every descriptor is non-blocking, and closed on exec so that QEMU inherits none. */
export const NONBLOCK = 0o4000;
export const CLOEXEC = 0o2000000;

/** The last failure's name, such as EAGAIN. */
export function lastErrorCode(): string {
  return ERRORS.get(-koffi.errno())?.[0] ?? 'UNKNOWN';
}

const ERRORS = getSystemErrorMap();

export class SystemError extends Error {
  readonly code = lastErrorCode();

  constructor(attempt: string) {
    super(`cannot ${attempt}: ${ERRORS.get(-koffi.errno())?.[1] ?? `error ${koffi.errno()}`}`);
  }
}

/** Passes a result through, or throws "cannot <attempt>: <cause>". */
export function check(result: number, attempt: string): number {
  if (result < 0) throw new SystemError(attempt);
  return result;
}

export function closeFd(fd: number): void {
  libc.close(fd);
}

/** Runs the set-up of a new descriptor, and closes the descriptor if that throws. */
export function setUpFd(fd: number, setUp: () => void): number {
  try {
    setUp();
    return fd;
  } catch (error) {
    closeFd(fd);
    throw error;
  }
}

const addresses = new WeakMap<Bytes, Pointer>();

/** Valid for as long as the caller keeps the buffer. Remembered, because asking allocates. */
export function addressOf(bytes: Bytes): Pointer {
  let address = addresses.get(bytes);
  if (address === undefined) addresses.set(bytes, (address = Number(koffi.address(bytes))));
  return address;
}

/** Stores a pointer, size_t or long. */
export function writeWord(bytes: Buffer, at: number, value: number): void {
  bytes.writeUInt32LE(value >>> 0, at);
  bytes.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}
