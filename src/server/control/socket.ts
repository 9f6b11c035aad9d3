import { connect, createServer, type Socket } from 'node:net';
import { Packr } from 'msgpackr';
import { encodeAddress } from '../../host/address.ts';
import { listen } from '../../host/listen.ts';
import type { Adapter } from '../adapter/adapter.ts';
import { UsageError, asUsage } from '../../host/errors.ts';
import { isForMachine } from './machine.ts';
import { request } from './save.ts';
import type { Status } from './status.ts';

const MAX_REQUEST = 4096;
const MAX_REPLY = 1 << 20;
const MAX_CLIENTS = 32;
const TIMEOUT_MS = 5000;

/** A connection carries one request and one reply, each plain MessagePack that ends with its sender's half. */
type Reply = { status: Status } | { error: string; failed?: boolean };
const codec = new Packr({ useRecords: false, structuredClone: false });

/** The time is for the whole message, however its bytes are spread. */
function receive(socket: Socket, limit: number, timeoutMs?: number): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    if (timeoutMs !== undefined)
      timer = setTimeout(
        () => reject(new Error(`no whole message came within ${timeoutMs / 1000} s`)),
        timeoutMs,
      );
    socket.on('close', () => reject(new Error('the connection was closed')));
    socket.on('error', reject);
    socket.on('data', (chunk) => {
      if (bytes.length + chunk.length > limit) reject(new Error(`a message may have at most ${limit} bytes`));
      else bytes = Buffer.concat([bytes, chunk]);
    });
    socket.on('end', () => {
      try {
        resolve(codec.unpack(bytes));
      } catch {
        reject(new Error('the message is not MessagePack'));
      }
    });
  }).finally(() => clearTimeout(timer));
}

/** Returns the way to stop, which lets a request that is under way have its reply: a save ends the card. */
export async function serveControl(
  adapter: Adapter,
  path: string,
  ready?: Promise<void>,
): Promise<() => Promise<void>> {
  const clients = new Set<Socket>();
  const answering = new Set<Promise<void>>();
  const answer = (socket: Socket, outcome: Promise<Status>): void => {
    const sent = outcome
      .then(
        (status): Reply => ({ status }),
        (error: Error): Reply => ({ error: error.message, failed: !(error instanceof UsageError) }),
      )
      .then((reply) => void socket.end(codec.pack(reply), () => socket.destroy()))
      .finally(() => answering.delete(sent));
    answering.add(sent);
  };
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    clients.add(socket.on('close', () => clients.delete(socket)));
    receive(socket, MAX_REQUEST, TIMEOUT_MS).then(
      async (words) => {
        await ready;
        answer(socket, request(adapter, words));
      },
      ({ message }: Error) => answer(socket, Promise.reject(new UsageError(message))),
    );
  });
  server.maxConnections = MAX_CLIENTS;
  const stop = await listen(server, { path });
  return async () => {
    stop();
    await Promise.all(answering);
    clients.forEach((socket) => socket.destroy());
  };
}

export async function askCard(path: string, words: string[]): Promise<Status> {
  asUsage('--control', () => encodeAddress({ path }));
  const socket = connect({ path }).end(codec.pack(words));
  const takesTime = words[0] === 'save' || isForMachine(words[0]);
  const reply = (await receive(socket, MAX_REPLY, takesTime ? undefined : TIMEOUT_MS)
    .catch(({ code, message }: NodeJS.ErrnoException) => {
      throw new Error(`no card answers at ${path} (${code ?? message}); start one with --control ${path}`);
    })
    .finally(() => socket.destroy())) as Reply;
  if ('error' in reply) throw new (reply.failed ? Error : UsageError)(reply.error);
  return reply.status;
}
