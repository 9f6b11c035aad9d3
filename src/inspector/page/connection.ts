import { useEffect, useState } from 'preact/hooks';
import type { Update } from '../views.ts';

const MAX_ROWS = 500;

/** Live updates overlap while the card is quiet, and leave gaps while it is busy. */
function merge<Row extends { id: number }>(known: Row[], fresh: Row[]): Row[] {
  const first = fresh.at(0)?.id ?? 0;
  return [...known.filter(({ id }) => id < first), ...fresh].slice(-MAX_ROWS);
}

function follow(last: Update | undefined, next: Update): Update {
  if (!last || !next.live || next.time < last.time) return next;
  return { ...next, lines: merge(last.lines, next.lines), frames: merge(last.frames, next.frames) };
}

export function useUpdates(): { latest?: Update; lost: boolean } {
  const [latest, setLatest] = useState<Update>();
  const [lost, setLost] = useState(false);
  useEffect(() => {
    const events = new EventSource('updates');
    events.onopen = () => setLost(false);
    events.onerror = () => setLost(true);
    events.onmessage = ({ data }: MessageEvent<string>) =>
      setLatest((last) => follow(last, JSON.parse(data) as Update));
    return () => events.close();
  }, []);
  return { latest, lost };
}

/** Undefined if the server has gone, which the page shows by itself. */
export function fetchJson<Result>(path: string): Promise<Result | undefined> {
  return fetch(path).then(
    (response) => response.json() as Promise<Result>,
    () => undefined,
  );
}

/** Returns why the request was refused, or nothing. */
export function request(...words: string[]): Promise<string> {
  return fetch('control', { method: 'POST', body: JSON.stringify(words) }).then(
    (response) => response.text(),
    () => 'the server has gone',
  );
}
