import { fchmodSync, lstatSync, rmSync } from 'node:fs';
import { AF_UNIX, encodeAddress } from './address.ts';
import { CLOEXEC, NONBLOCK, check, closeFd, lastErrorCode, libc, setUpFd } from './libc.ts';

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
const BACKLOG = 128;
const SOL_SOCKET = 1;
const SO_SNDBUF = 7;
const SO_PEERCRED = 17;
const F_SETFL = 4;

export function newSocket(family: number, type: number): number {
  return check(libc.socket(family, type | NONBLOCK | CLOEXEC, 0), 'create a socket');
}

/** Tries to connect, and returns why that fails. Undefined if some program has bound the path. */
export function probeUnix(path: string, type: number): string | undefined {
  const address = encodeAddress({ path });
  const probe = newSocket(AF_UNIX, type);
  const failure = libc.connect(probe, address, address.length) < 0 ? lastErrorCode() : undefined;
  closeFd(probe);
  return failure;
}

export function removeIfStale(path: string, type = SOCK_STREAM): void {
  const file = lstatSync(path, { throwIfNoEntry: false });
  if (!file) return;
  if (!file.isSocket())
    throw new Error(`${path} exists and is not a socket; remove it or choose another path`);
  if (probeUnix(path, type) !== 'ECONNREFUSED')
    throw new Error(`${path} is in use by a running program; stop that or choose another path`);
  rmSync(path, { force: true });
}

/** Binds a path for its owner alone. A stale socket is replaced; a live one or any other file is not. */
export function bindUnix(path: string, type: number): number {
  const address = encodeAddress({ path });
  removeIfStale(path, type);
  const fd = newSocket(AF_UNIX, type);
  return setUpFd(fd, () => {
    // Linux gives the file the socket's own mode, so there is no moment in which others could connect.
    fchmodSync(fd, 0o600);
    if (libc.bind(fd, address, address.length) === 0) return;
    throw new Error(
      `cannot create the socket ${path} (${lastErrorCode()}); choose a path in a folder that you can write to`,
    );
  });
}

export function listenUnix(path: string): number {
  const fd = bindUnix(path, SOCK_STREAM);
  return setUpFd(fd, () => check(libc.listen(fd, BACKLOG), `listen on ${path}`));
}

export function acceptConnection(listener: number): number | undefined {
  const fd = libc.accept4(listener, null, null, NONBLOCK | CLOEXEC);
  return fd < 0 ? undefined : fd;
}

/** The process at the other end, or 0 if it is in a namespace that we cannot see into. */
export function peerPid(fd: number): number {
  const credentials = new Int32Array(3);
  libc.getsockopt(fd, SOL_SOCKET, SO_PEERCRED, credentials, Int32Array.of(credentials.byteLength));
  return credentials[0];
}

export function connectUnix(path: string): number {
  const address = encodeAddress({ path });
  const fd = newSocket(AF_UNIX, SOCK_STREAM);
  return setUpFd(fd, () => check(libc.connect(fd, address, address.length), `connect to ${path}`));
}

/** Two connected ends. The second blocks, and is asked to hold this many bytes that are sent from it. */
export function socketPair(sendBuffer: number): [number, number] {
  const ends = new Int32Array(2);
  check(libc.socketpair(AF_UNIX, SOCK_STREAM | CLOEXEC, 0, ends), 'create a socket');
  libc.fcntl(ends[0], F_SETFL, NONBLOCK);
  libc.setsockopt(ends[1], SOL_SOCKET, SO_SNDBUF, Int32Array.of(sendBuffer), 4);
  return [ends[0], ends[1]];
}
