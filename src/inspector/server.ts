import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { STATUS_CODES, createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createListener, type AddressInfo, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { json } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { UsageError } from '../host/errors.ts';
import { isForMachine, type Controls } from '../server/control/machine.ts';
import { foreignSite, isOwners } from './access.ts';
import { describeEnding, isFailure, type Ending } from './ending.ts';
import { MachinePanel } from './machine-panel.ts';
import { SaveButton } from './save-button.ts';
import { ScreenBridge } from './screen-bridge.ts';
import { Secret } from './secret.ts';
import type { Source } from './source.ts';
import { Tab, type Shown } from './tab.ts';

const LOOPBACK = '127.0.0.1';
const UPDATE_MS = 500;
/** A tab holds two, and a browser up to six more. */
const MAX_CONNECTIONS = 128;
const MAX_REQUEST = 1024;
/** How long a connection that is refused may stay to read why. */
const FAREWELL_MS = 100;
const FILES = new Map([
  ['', ['index.html', 'text/html; charset=utf-8']],
  ['main.js', ['main.js', 'text/javascript']],
  ['style.css', ['style.css', 'text/css']],
]);
const HEADERS = {
  'Content-Security-Policy': "default-src 'self'; img-src data:; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
  'Referrer-Policy': 'same-origin',
};
const NO_SECRET = 'Open the whole address that the command printed. Each run has its own.';

function turnAway(socket: Duplex, status: number, text: string): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: ${text.length}`;
  socket.resume().end(`${head}\r\n\r\n${text}`);
  setTimeout(() => socket.destroy(), FAREWELL_MS).unref();
}

function reply(response: ServerResponse, status: number, body: string | Buffer, type = 'text/plain'): void {
  response.writeHead(status, { ...HEADERS, 'Content-Type': type }).end(body);
}

/** The page's web server. */
export class Inspector {
  private readonly server = createServer((request, response) => {
    this.route(request, response).catch(({ message }: Error) => reply(response, 400, message));
  }).on('upgrade', (request, socket, head) => this.upgrade(request, socket, head));
  private readonly sockets = new Set<Socket>();
  /** A browser gives all its tabs six HTTP connections between them, so each tab has a WebSocket instead. */
  private readonly tabServer = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_REQUEST,
  });
  private readonly tabs = new Set<Tab>();
  private readonly shown: Shown;
  private readonly port: number;
  private readonly secret: Secret;
  private saveButton?: SaveButton;
  private panel?: MachinePanel;
  private timer?: NodeJS.Timeout;

  private constructor(
    private readonly listener: Server,
    private readonly screen?: ScreenBridge,
  ) {
    this.port = (listener.address() as AddressInfo).port;
    this.secret = new Secret(this.port);
    this.shown = { sources: [], key: this.secret.key, hasScreen: screen && true };
    listener.on('error', () => {}).on('connection', (socket) => void this.admit(socket));
  }

  /** Takes the port first, so that a busy one is refused before anything else has started. `screen` is a VNC socket. */
  static async listen(port: string, screen?: string): Promise<Inspector> {
    if (!/^\d{1,5}$/.test(port) || Number(port) > 65535)
      throw new UsageError(
        `--inspect: ${JSON.stringify(port)} is no port; give 1 to 65535, or 0 for any free one`,
      );
    // Nothing is read from a connection until its user is known.
    const server = createListener({ pauseOnConnect: true, noDelay: true, allowHalfOpen: true });
    server.maxConnections = MAX_CONNECTIONS;
    await once(server.listen(Number(port), LOOPBACK), 'listening').catch(
      ({ code }: NodeJS.ErrnoException) => {
        const cause = code === 'EADDRINUSE' ? 'it is already in use' : code;
        throw new UsageError(
          `--inspect: cannot listen on port ${port}: ${cause}; choose another, or 0 for any free one`,
        );
      },
    );
    return new Inspector(server, screen === undefined ? undefined : new ScreenBridge(screen));
  }

  /** Shows these in place of any before them. Returns the page's address. */
  show(...sources: Source[]): string {
    for (const source of this.shown.sources) source.close();
    this.shown.sources = sources;
    this.timer ??= setInterval(() => this.poll(), UPDATE_MS);
    this.publish();
    return `http://${LOOPBACK}:${this.port}${this.secret.prefix}`;
  }

  offerSave(save: (path: string) => Promise<unknown>, folder = process.cwd()): void {
    this.saveButton = new SaveButton(folder, save);
    this.shown.saveFolder = folder;
  }

  offerControls(controls: Controls): void {
    this.offerSave((path) => controls.save(path), controls.saveFolder());
    controls.onPowerOff = () => this.end({ by: 'power' });
    this.panel = new MachinePanel(controls, (machine) => (this.shown.machine = machine));
    void this.panel.look();
  }

  /** Gives every tab all that is kept, since it will have nobody left to ask. */
  end(ending: Ending): void {
    if (this.shown.ending !== undefined) return;
    clearInterval(this.timer);
    this.shown.ending = describeEnding(ending);
    this.shown.command = ending.by === 'save' ? ending.command : undefined;
    this.shown.failed = isFailure(ending);
    for (const tab of this.tabs) tab.refresh();
  }

  async close(): Promise<void> {
    this.end({ by: 'finish' });
    this.listener.close();
    for (const source of this.shown.sources) source.close();
    await Promise.all([...this.tabs].map((tab) => tab.close()));
    for (const socket of this.sockets) socket.destroy();
  }

  private async admit(socket: Socket): Promise<void> {
    this.sockets.add(socket.on('error', () => {}).on('close', () => this.sockets.delete(socket)));
    if (!(await isOwners(socket)))
      return turnAway(socket, 403, 'Only the user who started the card can open this page.');
    if (socket.destroyed) return;
    this.server.emit('connection', socket);
    socket.resume();
  }

  private upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const refusal = foreignSite(request);
    const path = this.secret.strip(request.url);
    if (refusal || path === undefined) turnAway(socket, 403, refusal ?? NO_SECRET);
    else if (path === 'screen' && this.screen) this.screen.accept(request, socket, head);
    else if (path !== 'tab') turnAway(socket, 404, 'There is no such screen.');
    else
      this.tabServer.handleUpgrade(request, socket, head, (connection) => {
        const tab = new Tab(connection, this.shown);
        this.tabs.add(tab);
        connection.on('close', () => this.tabs.delete(tab));
      });
  }

  private poll(): void {
    if (this.tabs.size > 0) void this.panel?.look();
    if (this.shown.sources.some((source) => source.hasChanged())) this.publish();
  }

  private publish(): void {
    for (const tab of this.tabs) tab.refresh();
  }

  private async route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refusal = foreignSite(request);
    if (refusal) return reply(response, 403, refusal);
    const rest = this.secret.strip(request.url);
    if (rest === undefined) return reply(response.setHeader('X-Salt', this.secret.salt), 403, NO_SECRET);
    const [path, query] = rest.split('?');
    const file = request.method === 'GET' && FILES.get(path);
    if (file)
      return reply(response, 200, await readFile(new URL(`page/${file[0]}`, import.meta.url)), file[1]);

    const { sources, ending } = this.shown;
    if (ending !== undefined) return reply(response, 503, ending);
    if (sources.length === 0) return reply(response, 503, 'The card is starting; try again in a moment.');
    // The page names its card, so that a click never reaches one that has taken its place.
    const parameters = new URLSearchParams(query);
    const source = sources.find(({ id }) => id === (parameters.get('id') ?? id));
    if (!source) return reply(response, 409, 'That card has gone.');

    switch (`${request.method} /${path}`) {
      case 'POST /control': {
        if (!(Number(request.headers['content-length']) <= MAX_REQUEST))
          return reply(response, 413, `A request needs a Content-Length of at most ${MAX_REQUEST}.`);
        const body = await json(request);
        const words: unknown[] = Array.isArray(body) ? body : [];
        if (this.panel && isForMachine(words[0])) await this.panel.operate(words);
        else source.request(words);
        this.publish();
        return reply(response, 204, '');
      }
      case 'POST /upload':
      case 'POST /type':
        if (!this.panel) return reply(response, 404, 'Only a machine under "thunderlan run" takes that.');
        await (path === 'type' ? this.panel.type(request) : this.panel.upload(request, parameters));
        this.publish();
        return reply(response, 204, '');
      case 'POST /save':
        if (!this.saveButton)
          return reply(response, 404, 'Only a machine under "thunderlan run" can be saved.');
        await this.saveButton.press();
        return reply(response, 204, '');
      default:
        return reply(response, 404, 'There is no such page.');
    }
  }
}
