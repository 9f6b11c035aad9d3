import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Kept, Query, Table, TabUpdate } from '../views.ts';
import { renewAddress, socketAddress } from './address.ts';

const RETRY_MS = 500;
/** A running card sends an update twice a second. */
const SILENCE_MS = 5000;
/** After each update the page rests this many times as long as drawing took, to leave the guest its processor. */
const REST_FACTOR = 4;
const MAX_REST_MS = 2000;

export interface Connection {
  /** The last update of each card that is still there, with all its rows. The newest comes last. */
  updates: TabUpdate[];
  state: 'open' | 'silent' | 'lost';
  /** Whether the newest update answers the present query. */
  answered: boolean;
}

/** The page holds the rows that the server kept when it last sent any, so its tables have no gaps. */
function merge<Row extends { id: number }>(known: Row[], fresh: Row[], { first, count }: Kept[Table]): Row[] {
  if (fresh.length === 0) return known.filter(({ id }) => id < count);
  return [...known.filter(({ id }) => id >= first && id < fresh[0].id), ...fresh];
}

function follow(updates: TabUpdate[], next: TabUpdate): TabUpdate[] {
  const last = updates.find(({ id }) => id === next.id);
  const others = updates.filter((other) => other !== last && next.cards.some(({ id }) => id === other.id));
  const lines = merge(last?.lines ?? [], next.lines, next.kept.lines);
  const frames = merge(last?.frames ?? [], next.frames, next.kept.frames);
  return [...others, { ...next, lines, frames }];
}

/** Waits until the page has been drawn, which a hidden tab never is, and has rested. Returns the way to cancel. */
function afterRest(then: () => void): () => void {
  const [start, wasHidden] = [performance.now(), document.hidden];
  let timer: number | undefined;
  const rest = (): void => {
    const drawing = wasHidden ? 0 : performance.now() - start;
    timer = window.setTimeout(then, Math.min(REST_FACTOR * drawing, MAX_REST_MS));
  };
  const frame = requestAnimationFrame(() => (timer = window.setTimeout(rest)));
  return () => {
    cancelAnimationFrame(frame);
    clearTimeout(timer);
  };
}

/** Follows the user's server on this port, now or later. */
export function useConnection(wanted: Omit<Query, 'serial'>): Connection {
  const [updates, setUpdates] = useState<TabUpdate[]>([]);
  const [state, setState] = useState<Connection['state']>('open');
  const socket = useRef<WebSocket>(null);
  const { current: query } = useRef({ wanted, serial: 0 });
  if (JSON.stringify(wanted) !== JSON.stringify(query.wanted))
    Object.assign(query, { wanted, serial: query.serial + 1 });
  const ask = (): void => {
    if (socket.current?.readyState === WebSocket.OPEN)
      socket.current.send(JSON.stringify({ ...query.wanted, serial: query.serial }));
  };

  useLayoutEffect(ask, [query.serial]);
  useEffect(() => {
    let silence: number | undefined;
    let cancelRest = (): void => {};
    let key: string | undefined;
    const connect = (): void => {
      const opened = (socket.current = new WebSocket(socketAddress('tab')));
      opened.onopen = ask;
      opened.onmessage = ({ data }: MessageEvent<string>) => {
        const update = JSON.parse(data) as TabUpdate;
        key ??= update.key;
        setUpdates((known) => follow(known, update));
        setState('open');
        clearTimeout(silence);
        cancelRest();
        cancelRest = afterRest(() => {
          if (update.live) silence = window.setTimeout(() => setState('silent'), SILENCE_MS);
          ask();
        });
      };
      opened.onclose = () => {
        clearTimeout(silence);
        cancelRest();
        setState('lost');
        setTimeout(() => (key ? void renewAddress(key).then(connect, connect) : connect()), RETRY_MS);
      };
    };
    connect();
  }, []);
  return { updates, state, answered: updates.at(-1)?.serial === query.serial };
}

/** Sends words or bytes to the card with this id. Returns why they were refused, or nothing. */
export function post(
  path: 'control' | 'save' | 'upload' | 'type',
  parameters: Record<string, string> & { id: string },
  content: string[] | Blob = [],
): Promise<string> {
  const body = content instanceof Blob ? content : JSON.stringify(content);
  return fetch(`${path}?${String(new URLSearchParams(parameters))}`, { method: 'POST', body })
    .then((response) => response.text())
    .catch(() => 'the server has gone');
}
