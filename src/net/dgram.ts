import { lookup } from 'node:dns/promises';
import { rmSync } from 'node:fs';
import { encodeAddress, type SocketAddress } from '../host/address.ts';
import { bindDatagram, isBound, joinGroup } from '../host/datagram.ts';
import { SystemError, closeFd, lastErrorCode, libc } from '../host/libc.ts';
import type { Backend, BackendContext } from './backend.ts';
import { isGroup, type DgramSpec } from './netdev.ts';
import { PacketReader } from './packet-reader.ts';

const CHECK_US = 500_000;
/** An unconnected socket cannot be polled for room at its peer, so a refused frame is simply tried again. */
const RETRY_US = 2000;
const SOURCE_MAC = 6;

async function resolve(address: SocketAddress, family = 0): Promise<SocketAddress & { family?: number }> {
  if ('path' in address) return address;
  const found = await lookup(address.host, { family }).catch(() => {
    throw new Error(
      `cannot find an${family ? ` IPv${family}` : ''} address for ${JSON.stringify(address.host)}; check the name`,
    );
  });
  return { host: found.address.replace(/%.*/, ''), port: address.port, family: found.family };
}

function bind(local: SocketAddress | undefined, remote: SocketAddress): number {
  try {
    if (isGroup(remote)) return joinGroup(remote, local && 'host' in local ? local.host : undefined);
    return bindDatagram(local ?? remote);
  } catch (cause) {
    if (!(cause instanceof SystemError)) throw cause;
    throw new Error(`${cause.message}; choose another local port or address`, { cause });
  }
}

/** One frame in each datagram, to a peer or an IPv4 multicast group. Only a Unix peer can be seen to be gone. */
export async function openDgram({ loop, port }: BackendContext, spec: DgramSpec): Promise<Backend> {
  const remote = await resolve(spec.remote);
  const local = spec.local && (await resolve(spec.local, remote.family));
  const destination = encodeAddress(remote);
  const fd = bind(local, remote);

  // A group sends our own frames back to us.
  const echoes = isGroup(remote);
  let ownSource = -1;
  const sourceOf = (bytes: Buffer): number => bytes.readUIntBE(SOURCE_MAC, 6);
  const reader = new PacketReader(loop, (bytes, length) => {
    if (!echoes || sourceOf(bytes) !== ownSource) port.receive(bytes, length);
  });
  reader.attach(fd);

  const retry = loop.alarm(() => port.writable());
  const check = loop.alarm(() => {
    port.setUp(!('path' in remote) || isBound(remote.path));
    if ('path' in remote) check.set(loop.now() + CHECK_US);
  });
  check.ring();

  return {
    send(bytes, length) {
      if (echoes) ownSource = sourceOf(bytes);
      if (
        libc.sendto(fd, bytes, length, 0, destination, destination.length) >= 0 ||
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
      closeFd(fd);
      if (local && 'path' in local) rmSync(local.path, { force: true });
    },
  };
}
