import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { Command, HEADER_SIZE } from '../../protocol/constants.ts';
import { writeHeader } from '../../protocol/framing.ts';
import { RegionAccess } from '../../protocol/payloads.ts';
import { encodeVersion } from '../../protocol/version.ts';
import { check, closeFd, libc } from '../../src/host/libc.ts';
import { acceptConnection, connectUnix, listenUnix } from '../../src/host/unix-socket.ts';
import { CONFIG_REGION } from '../../src/device/pci/function.ts';
import { ServerProcess } from '../server-process.ts';

const F_SETFL = 4;
const EXCHANGES = 20_000;
const inbox = Buffer.alloc(4096);

function blocking(fd: number): number {
  check(libc.fcntl(fd, F_SETFL, 0), 'make a socket blocking');
  return fd;
}

function message(command: number, payload: Buffer): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(HEADER_SIZE), payload]);
  writeHeader(bytes, { id: 0, command, flags: 0, errno: 0 }, payload.length);
  return bytes;
}

function exchange(fd: number, request: Buffer): void {
  libc.write(fd, request, request.length);
  if (libc.read(fd, inbox, inbox.length) < HEADER_SIZE) throw new Error('the peer did not answer');
}

function microsecondsEach(fd: number, request: Buffer): number {
  const start = performance.now();
  for (let i = 0; i < EXCHANGES; i++) exchange(fd, request);
  return ((performance.now() - start) * 1000) / EXCHANGES;
}

/** Reads of HOST_INT, against the same bytes echoed by `cat`, which is as bare as a peer can be. */
export async function timeRegisterReads(rounds: number): Promise<{ read: number[]; echo: number[] }> {
  const server = await ServerProcess.start();
  const card = blocking(connectUnix(server.socket));
  exchange(card, message(Command.VERSION, encodeVersion({ major: 0, minor: 1, capabilities: {} })));
  const enableIo = Buffer.concat([
    RegionAccess.encode({ region: CONFIG_REGION, offset: 4, count: 1 }),
    Buffer.of(1),
  ]);
  exchange(card, message(Command.REGION_WRITE, enableIo));
  const request = message(Command.REGION_READ, RegionAccess.encode({ region: 0, offset: 10, count: 2 }));

  const path = join(server.scratch.path, 'echo');
  const listener = listenUnix(path);
  const near = blocking(connectUnix(path));
  const far = blocking(acceptConnection(listener) ?? -1);
  const cat = spawn('cat', { stdio: [far, far, 'inherit'] });

  microsecondsEach(card, request);
  const pairs = Array.from({ length: rounds }, () => [
    microsecondsEach(card, request),
    microsecondsEach(near, request),
  ]);
  cat.kill();
  [card, listener, near, far].forEach(closeFd);
  await server.stop();
  return { read: pairs.map(([read]) => read), echo: pairs.map(([, echo]) => echo) };
}
