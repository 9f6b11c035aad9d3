import { rmSync } from 'node:fs';
import { encodeAddress, type SocketAddress } from '../../host/address.ts';
import { bindDatagram, connectGroup, isBound, joinGroup, localAddress } from '../../host/datagram.ts';
import { SystemError, closeFd, lastErrorCode, libc, setUpFd } from '../../host/libc.ts';
import { resolveAddress } from '../../host/listen.ts';
import type { Backend, BackendContext } from './backend.ts';
import { isGroup, type DgramSpec } from './netdev.ts';
import { PacketReader } from './packet-reader.ts';

const CHECK_US = 500_000;
/** An unconnected socket cannot be polled for room at its peer, so a refused frame is simply tried again. */
const RETRY_US = 2000;

/** A group sends our own frames back, so they leave by a socket of their own, by whose address they are known. */
function bind(local: SocketAddress | undefined, remote: SocketAddress): { fd: number; sender: number } {
  try {
    const via = local && 'host' in local ? local.host : undefined;
    const fd = isGroup(remote) ? joinGroup(remote, via) : bindDatagram(local ?? remote);
    let sender = fd;
    if (isGroup(remote)) setUpFd(fd, () => (sender = connectGroup(remote, via)));
    return { fd, sender };
  } catch (cause) {
    if (!(cause instanceof SystemError)) throw cause;
    throw new Error(`${cause.message}; choose another local port or address`, { cause });
  }
}

/** One frame in each datagram, to a peer or an IPv4 multicast group. Only a Unix peer can be seen to be gone. */
export async function openDgram({ loop, port }: BackendContext, spec: DgramSpec): Promise<Backend> {
  const remote = await resolveAddress(spec.remote);
  const local = spec.local && (await resolveAddress(spec.local, remote.family));
  const destination = encodeAddress(remote);
  const { fd, sender } = bind(local, remote);
  const reader = new PacketReader(loop, (bytes, length) => port.receive(bytes, length));
  if (sender !== fd) reader.ignoredSource = localAddress(sender);
  reader.attach(fd);

  const retry = loop.alarm(() => port.writable());
  const check = loop.alarm(() => {
    port.setUp(!('path' in remote) || isBound(remote.path));
    if ('path' in remote) check.set(loop.now() + CHECK_US);
  });
  check.ring();

  return {
    send(bytes, length) {
      if (
        libc.sendto(sender, bytes, length, 0, destination, destination.length) >= 0 ||
        lastErrorCode() !== 'EAGAIN'
      )
        return true;
      retry.set(loop.now() + RETRY_US);
      return false;
    },
    setPaused: (paused) => reader.setPaused(paused),
    close() {
      check.set(Infinity);
      reader.attach(undefined);
      new Set([fd, sender]).forEach(closeFd);
      if (local && 'path' in local) rmSync(local.path, { force: true });
    },
  };
}
