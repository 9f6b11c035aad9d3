import { UsageError } from '../host/errors.ts';
import { MAX_QUEUE, Stories, type Story } from '../observe/story/stories.ts';
import { tell } from '../observe/story/tell.ts';
import type { TraceReader } from '../observe/trace/reader.ts';
import { Decoder } from '../observe/views/decode.ts';
import { describeCode } from '../observe/views/describe.ts';
import { printLines } from './output.ts';
import { noteCut, openTrace, seconds } from './trace-file.ts';

function findStory(trace: TraceReader, number: number): Story {
  const stories = new Stories();
  let found: Story | undefined;
  let [first, last] = [Infinity, 0];
  for (const event of trace.events()) {
    const story = stories.observe(event);
    if (event.type !== 'frame' && event.type !== 'cableDrop') continue;
    [first, last] = [Math.min(first, event.number), event.number];
    if (last === number) found = story;
    // The cable may drop a frame well after its Ack.
    if (found?.ended && last > number + MAX_QUEUE) break;
  }
  stories.finish();
  if (found) return found;
  const has = last === 0 ? 'no frames' : `frames ${first} to ${last}`;
  throw new UsageError(`--frame: there is no frame ${number}; ${JSON.stringify(trace.path)} has ${has}`);
}

export async function showFrame(file: string, frame: string, json?: boolean): Promise<number> {
  if (!/^\d{1,15}$/.test(frame))
    throw new UsageError(
      `--frame: ${JSON.stringify(frame)} is no number; give the packet's number in Wireshark`,
    );
  const trace = openTrace(file);
  const { title, lines, remarks } = tell(findStory(trace, Number(frame)), new Decoder(trace.header.board));
  const rows = lines.map(({ time, kind, text, code }, i) => {
    const gap = i > 0 ? `+${time - lines[i - 1].time} us` : '';
    return `${seconds(time).padStart(11)} ${gap.padStart(11)}  ${kind.padEnd(8)}  ${text}${code ? `  at ${describeCode(code)}` : ''}`;
  });
  const steps = lines.map((line) => ({ ...line, mark: undefined }));
  await printLines(json ? [JSON.stringify({ title, steps, remarks })] : [title, ...rows, ...remarks]);
  noteCut(trace);
  return 0;
}
