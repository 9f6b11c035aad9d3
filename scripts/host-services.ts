import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer, type AddressInfo, type Server } from 'node:net';

const ABANDONED_MS = 20_000;

export const md5 = (bytes: Uint8Array): string => createHash('md5').update(bytes).digest('hex');

async function listening(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return (server.address() as AddressInfo).port;
}

export async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listening(server);
  await once(server.close(), 'close');
  return port;
}

export interface HostServices {
  checksum: string;
  httpPort: number;
  /** Guest commands that print the MD5 of what arrived at the far end. */
  download(gateway?: string): string;
  upload(file: string, gateway?: string): string;
}

/** Random bytes for a guest to download, and a place to upload them to. They end with the process. */
export async function hostServices(mebibytes: number): Promise<HostServices> {
  const content = randomBytes(mebibytes << 20);
  const httpPort = await listening(createHttpServer((_, response) => response.end(content)));
  const sink = createServer({ allowHalfOpen: true }, (socket) => {
    const hash = createHash('md5');
    // A guest that dies in the middle of an upload never closes it.
    socket.setTimeout(ABANDONED_MS, () => socket.resetAndDestroy());
    socket.on('error', () => {}).on('data', (bytes) => hash.update(bytes));
    socket.on('end', () => socket.end(hash.digest('hex')));
  });
  const sinkPort = await listening(sink);
  return {
    checksum: md5(content),
    httpPort,
    download: (gateway = '10.0.2.2') =>
      `wget -q -O /tmp/file http://${gateway}:${httpPort}/ && md5sum </tmp/file | cut -c 1-32`,
    upload: (file, gateway = '10.0.2.2') => `nc ${gateway} ${sinkPort} <${file}`,
  };
}
