import { once } from 'node:events';
import { WebSocket } from 'ws';

/** All that a new tab can learn from the page at this address. */
export async function lookAt(url: string) {
  const tab = new WebSocket(new URL('tab', url));
  tab.on('open', () => tab.send('{"serial":0,"card":0,"table":"both"}'));
  const [bytes] = await once(tab, 'message');
  tab.close();
  return JSON.parse(String(bytes));
}
