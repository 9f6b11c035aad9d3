import { Packr, RESET_BUFFER_MODE } from 'msgpackr';
import type { Card } from '../../device/board/card.ts';
import type { Code } from '../../device/chip/events.ts';
import type { Sink } from '../sink.ts';
import {
  CODE_SLOTS,
  EVENT_FIELDS,
  EVENT_TYPES,
  LENGTH_SIZE,
  MAGIC,
  TRACE_VERSION,
  fieldOf,
  type TraceHeader,
} from './format.ts';

/**
 * Records every event of a card that has had no input yet, or is about to be restored, until the returned function
 * is called. A sink that has a trace in it already gets no second header.
 */
export function record(
  { spec, context }: Card,
  sink: Sink,
  about: Pick<TraceHeader, 'epoch' | 'mode'>,
): () => void {
  const packer = new Packr({ useRecords: false, encodeUndefinedAsNil: true });
  const append = (value: unknown): void => {
    // The bytes are copied at once, so the packer may use its buffer again.
    const bytes = packer.pack(value, RESET_BUFFER_MODE);
    const at = sink.reserve(LENGTH_SIZE + bytes.length);
    sink.chunk.set(bytes, sink.chunk.writeUInt32LE(bytes.length, at));
  };
  const events = EVENT_TYPES.map((type): TraceHeader['events'][number] => [
    type,
    ...(type === 'code' ? ['slot'] : []),
    ...Object.keys(EVENT_FIELDS[type]),
  ]);
  if (sink.empty) {
    sink.write(MAGIC);
    append({ version: TRACE_VERSION, ...about, events, ...spec } satisfies TraceHeader);
  }

  const slots = new Map<string, number>();
  const codeFields = ({ place, callers }: Code): unknown[] => {
    const key = `${place}\n${callers.join('\n')}`;
    if (slots.has(key)) return [slots.get(key)];
    if (slots.size === CODE_SLOTS) slots.clear();
    return [slots.set(key, slots.size).size - 1, place, callers];
  };

  const stops = events.map(([, ...fields], index) => {
    const row: unknown[] = [index, 0, ...fields];
    return context.stream.subscribe([EVENT_TYPES[index]], (event) => {
      // A trace with a hole could not be replayed.
      if (sink.backedUp) return sink.fail('its reader is too slow; record to a file instead');
      if (event.type === 'code') return append([index, event.time, ...codeFields(event)]);
      row[1] = event.time;
      for (let i = 0; i < fields.length; i++) row[i + 2] = fieldOf(event, fields[i]);
      append(row);
    });
  });
  return () => stops.forEach((stop) => stop());
}
