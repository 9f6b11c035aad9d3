import { once } from 'node:events';
import { rmSync } from 'node:fs';
import type { Server } from 'node:net';
import { describeAddress, type SocketAddress } from './address.ts';
import { listenUnix } from './unix-socket.ts';

/** Starts a Node server, by the same rules for Unix sockets as our own. Returns the way to stop it. */
export async function listen(server: Server, address: SocketAddress): Promise<() => void> {
  server.listen('path' in address ? { fd: listenUnix(address.path) } : address);
  await once(server, 'listening').catch(({ code }: NodeJS.ErrnoException) => {
    const cause = code === 'EADDRINUSE' ? 'it is already in use' : code;
    throw new Error(`cannot listen on ${describeAddress(address)}: ${cause}; choose another port or address`);
  });
  // A failed accept, for want of descriptors, concerns only that peer.
  server.on('error', () => {});
  return () => {
    server.close();
    if ('path' in address) rmSync(address.path, { force: true });
  };
}
