import type { Card } from '../../device/board/card.ts';
import type { Code } from '../../device/chip/events.ts';
import { MAX_FRAME } from '../../device/chip/frame.ts';
import type { Sink } from '../sink.ts';
import {
  CODE_SLOTS,
  EVENT_FIELDS,
  EVENT_TYPES,
  MAGIC,
  TRACE_VERSION,
  fieldOf,
  type TraceHeader,
} from './format.ts';
import { RecordPacker } from './record-packer.ts';

/**
 * Records every event of a card that has had no input yet, or is about to be restored, until the returned function
 * is called. A sink that has a trace in it already gets no second header.
 */
export function record(
  { spec, context }: Card,
  sink: Sink,
  about: Pick<TraceHeader, 'epoch' | 'mode'>,
): () => void {
  const packer = new RecordPacker(sink);
  const events = EVENT_TYPES.map((type): TraceHeader['events'][number] => [
    type,
    ...(type === 'code' ? ['slot'] : []),
    ...Object.keys(EVENT_FIELDS[type]),
  ]);
  if (sink.empty) {
    sink.write(MAGIC);
    packer.append({ version: TRACE_VERSION, ...about, events, ...spec } satisfies TraceHeader);
  }

  const slots = new Map<string, number>();
  const codeFields = ({ place, callers }: Code): unknown[] => {
    const key = `${place}\n${callers.join('\n')}`;
    if (slots.has(key)) return [slots.get(key)];
    if (slots.size === CODE_SLOTS) slots.clear();
    return [slots.set(key, slots.size).size - 1, place, callers];
  };

  // A received frame is mostly the one that has just arrived, and its bytes would be half of the trace.
  const arrived = { bytes: Buffer.alloc(MAX_FRAME), length: -1 };
  const stops = events.map(([, ...fields], index) => {
    const row: unknown[] = [index, 0, ...fields];
    const dataAt = row.indexOf('data');
    return context.stream.subscribe([EVENT_TYPES[index]], (event) => {
      // A trace with a hole could not be replayed.
      if (sink.backedUp) return sink.fail('its reader is too slow; record to a file instead');
      if (event.type === 'code') return packer.append([index, event.time, ...codeFields(event)]);
      row[1] = event.time;
      for (let i = 0; i < fields.length; i++) row[i + 2] = fieldOf(event, fields[i]);
      if (event.type === 'arrival') {
        arrived.bytes.set(event.data);
        arrived.length = event.data.length;
      } else if (event.type === 'frame' && event.data.length === arrived.length) {
        if (arrived.bytes.compare(event.data, 0, arrived.length, 0, arrived.length) === 0)
          row[dataAt] = undefined;
      }
      packer.appendRow(row);
    });
  });
  return () => stops.forEach((stop) => stop());
}
