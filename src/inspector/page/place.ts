import { useEffect, useState } from 'preact/hooks';
import type { TabUpdate } from '../views.ts';

const TEXTS = ['tab', 'findRegisters', 'findFrames', 'findEvents', 'of', 'rule'] as const;
const NUMBERS = ['card', 'time', 'frame', 'event', 'topFrame', 'topEvent'] as const;

/** Where the user is. `card` counts from 1, and `of` is the id of the card or recording that the choices were made in. */
export type Place = Partial<
  Record<(typeof TEXTS)[number], string> & Record<(typeof NUMBERS)[number], number>
>;
export type Move = (change: Place) => void;

export interface TabProps {
  update: TabUpdate;
  place: Place;
  move: Move;
}

/** What means nothing in another card or recording. */
export const NO_CHOICES: Place = {
  of: undefined,
  time: undefined,
  rule: undefined,
  frame: undefined,
  event: undefined,
  topFrame: undefined,
  topEvent: undefined,
};

function read(): Place {
  const given = new URLSearchParams(location.hash.slice(1));
  const place: Place = {};
  for (const key of TEXTS) place[key] = given.get(key) ?? undefined;
  for (const key of NUMBERS) if (/^\d{1,15}$/.test(given.get(key) ?? '')) place[key] = Number(given.get(key));
  return place;
}

function write(place: Place): void {
  const given = Object.entries<string | number | undefined>(place).filter(
    ([, value]) => (value ?? '') !== '',
  );
  const hash = String(new URLSearchParams(given.map(([key, value]) => [key, String(value)])));
  try {
    history.replaceState(null, '', hash ? `#${hash}` : location.pathname);
  } catch {
    // Safari and Firefox refuse a burst of changes, as from a slider. The next one has it all.
  }
}

/** The address bar holds the place, so that it outlasts a reload and can be pasted into another tab. */
export function usePlace(): [Place, Move] {
  const [place, setPlace] = useState(read);
  useEffect(() => addEventListener('hashchange', () => setPlace(read())), []);
  const move: Move = (change) =>
    setPlace((now) => {
      const next = { ...now, ...change };
      write(next);
      return next;
    });
  return [place, move];
}
