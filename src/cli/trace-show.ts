import type { Code } from '../device/chip/events.ts';
import { UsageError } from '../host/errors.ts';
import { Decoder } from '../observe/views/decode.ts';
import { KINDS, describe, describeCode, madeByCode, type Kind } from '../observe/views/describe.ts';
import { withFetchedLists } from '../observe/trace/fetched-lists.ts';
import { noteCut, openTrace, parseTime, seconds } from './trace-file.ts';
import { showFrame } from './trace-story.ts';
import { printLines } from './output.ts';

export interface ShowArguments {
  file: string;
  frame?: string;
  only?: string;
  all?: boolean;
  grep?: string;
  from?: string;
  to?: string;
  json?: boolean;
}

function chooseKinds({ only, all }: ShowArguments): Set<Kind> {
  if (only === undefined)
    return new Set(KINDS.filter((kind) => all || (kind !== 'pins' && kind !== 'timing')));
  return new Set(
    only.split(',').map((word) => {
      const kind = KINDS.find((known) => known === word.trim());
      if (!kind)
        throw new UsageError(`--only: there is no kind ${JSON.stringify(word)}; use ${KINDS.join(', ')}`);
      return kind;
    }),
  );
}

export async function show(args: ShowArguments): Promise<number> {
  if (args.frame !== undefined) return showFrame(args.file, args.frame, args.json);
  const kinds = chooseKinds(args);
  const from = parseTime('--from', args.from, 0);
  const to = parseTime('--to', args.to, Infinity);
  const wanted = args.grep?.toLowerCase() ?? '';
  const trace = openTrace(args.file);
  const decoder = new Decoder(trace.header.board);

  function* lines(): Generator<string> {
    let running: Code | undefined;
    for (const event of withFetchedLists(trace.events())) {
      if (event.type === 'code')
        running = event.place ? { place: event.place, callers: event.callers } : undefined;
      if (event.type === 'code' || event.time < from || event.time > to) continue;
      if (event.type === 'line' && !args.all) continue;
      const { kind, text } = describe(event, decoder);
      const code = madeByCode(event) ? running : undefined;
      const line = code ? `${text}  at ${describeCode(code)}` : text;
      if (!kinds.has(kind) || !line.toLowerCase().includes(wanted)) continue;
      const data =
        args.json && 'data' in event && event.data ? Buffer.from(event.data).toString('hex') : undefined;
      yield args.json
        ? JSON.stringify({ ...event, state: undefined, operands: undefined, data, kind, text, code })
        : `${seconds(event.time).padStart(11)}  ${kind.padEnd(8)}  ${line}`;
    }
  }
  await printLines(lines());
  noteCut(trace);
  return 0;
}
