import { once } from 'node:events';
import { WebSocket } from 'ws';
import type { Query } from '../../src/inspector/views.ts';

/** The Frames tab costs the server the most, since every new frame that is kept is decoded for it. */
const QUERY: Query = { serial: 0, card: 0, table: 'frames' };

/** Asks for each update as an open page does. Resolves at the first, so that a refusal cannot pass for a low cost. */
export async function readAsTab(page: string): Promise<WebSocket> {
  const socket = new WebSocket(new URL('tab', page));
  const ask = (): void => socket.send(JSON.stringify(QUERY));
  await once(socket.on('open', ask).on('message', ask), 'message');
  return socket;
}
