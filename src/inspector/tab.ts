import * as v from 'valibot';
import type { WebSocket } from 'ws';
import type { Source, View } from './source.ts';
import type { Query, Table, TabUpdate } from './views.ts';

/**
 * Decoding takes the card's time, so a table that is out of sight gets many new rows only now and then. It must get
 * them, since a command that is killed cannot hand them over.
 */
const FEW_ROWS = 50;
const CATCH_UP_MS = 2000;
/** How long a tab gets to take its last update. */
const CLOSE_MS = 1000;
const BAD_MESSAGE = 1008;

const WHOLE = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const QUERY = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    serial: WHOLE,
    card: WHOLE,
    table: v.optional(v.picklist(['lines', 'frames', 'both'])),
    id: v.optional(v.string()),
    time: v.optional(WHOLE),
    rule: v.optional(v.string()),
    frame: v.optional(WHOLE),
  }),
);

/** What the server shows to all tabs. */
export interface Shown extends Pick<
  TabUpdate,
  'key' | 'hasScreen' | 'saveFolder' | 'machine' | 'ending' | 'command' | 'failed'
> {
  sources: Source[];
}

/** Where a tab is in one source, and how many rows of each table it has been sent. */
interface Place {
  id: string;
  time?: number;
  view: View;
  sent: Record<Table, number>;
  sentAt: Record<Table, number>;
}

/** One browser tab. It gets an update when it has asked for one and there is news, so a slow tab never lags. */
export class Tab {
  private query?: Query;
  private asked = false;
  private hasNews = false;
  /** By card. */
  private readonly places: Partial<Record<number, Place>> = {};

  constructor(
    private readonly socket: WebSocket,
    private readonly shown: Shown,
  ) {
    socket.on('error', () => {}).on('message', (bytes: Buffer) => this.receive(bytes));
  }

  refresh(): void {
    this.hasNews = true;
    this.answer();
  }

  close(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_MS);
      this.socket.once('close', () => resolve(clearTimeout(timer))).close();
    });
  }

  private receive(bytes: Buffer): void {
    const { success, output } = v.safeParse(QUERY, String(bytes));
    if (!success) return this.socket.close(BAD_MESSAGE, 'That is no query.');
    this.hasNews ||= output.serial !== this.query?.serial;
    this.query = output;
    this.asked = true;
    // Of the queries that came during a long replay, only the last is answered.
    setImmediate(() => this.answer());
  }

  private answer(): void {
    const { query, socket } = this;
    const { sources, ending } = this.shown;
    if (!query || !this.hasNews || sources.length === 0 || socket.readyState !== socket.OPEN) return;
    if (ending !== undefined) {
      sources.forEach((_, card) => this.send({ ...query, card, table: 'both' }));
      return socket.close();
    }
    if (!this.asked || socket.bufferedAmount > 0) return;
    this.asked = this.hasNews = false;
    this.send({ ...query, card: query.card < sources.length ? query.card : 0 });
  }

  private send({ serial, card, table, ...chosen }: Query): void {
    const { sources, ...rest } = this.shown;
    const source = sources[card];
    const { time, rule, frame }: Partial<Query> = chosen.id === source.id ? chosen : {};
    const { view, sent, sentAt } = this.placeIn(card, time);
    const { kept } = view;
    const lacking = (name: Table): number => {
      const rows = kept[name].count - sent[name];
      const canWait = source.live && table !== name && table !== 'both' && rows > FEW_ROWS;
      if (canWait && performance.now() < sentAt[name] + CATCH_UP_MS) return 0;
      if (rows > FEW_ROWS) sentAt[name] = performance.now();
      sent[name] = kept[name].count;
      return rows;
    };
    const update = view.update(lacking('lines'), lacking('frames'));
    const rules = update.findings.filter(({ id }) => id === rule || table === 'both');
    const message: TabUpdate = {
      ...update,
      ...rest,
      serial,
      id: source.id,
      cards: sources.map(({ id, name }) => ({ id, name })),
      around: Object.fromEntries(rules.map(({ id }) => [id, view.around(id)])),
      stories: view.stories((number) => number === frame || table === 'both'),
    };
    this.socket.send(JSON.stringify(message));
  }

  private placeIn(card: number, time?: number): Place {
    const source = this.shown.sources[card];
    const known = this.places[card]?.id === source.id ? this.places[card] : undefined;
    if (known && known.time === time) return known;
    const view = time === undefined ? source.first : source.at(time);
    if (known && !view) return known;
    const [sent, sentAt] = [0, -Infinity].map((start) => ({ lines: start, frames: start }));
    return (this.places[card] = { id: source.id, time, view: view ?? source.first, sent, sentAt });
  }
}
