import type { CardEvent } from '../../device/chip/events.ts';
import { List, listSize } from '../../device/chip/list.ts';

/** The list that an event has fetched whole, if it has. */
export function fetchedList(event: CardEvent): List | undefined {
  if (event.type !== 'dma' || event.purpose !== 'list' || !event.data) return undefined;
  return event.data.length >= listSize(1) && event.data.length % 8 === 0
    ? new List(Buffer.from(event.data))
    : undefined;
}

/** By message a list's bytes come later, in `dmaDone`. This repeats the fetch there, as shared memory has it. */
export function* withFetchedLists(events: Iterable<CardEvent>): Generator<CardEvent, void> {
  let last: CardEvent<'dma'> | undefined;
  for (const event of events) {
    yield event;
    if (event.type === 'dma') last = event;
    if (event.type === 'dmaDone' && event.data && last?.purpose === 'list')
      yield { ...last, time: event.time, result: 'done', data: event.data };
  }
}
