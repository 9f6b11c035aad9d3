import { UsageError, asUsage } from '../host/errors.ts';
import { TraceReader } from '../observe/trace/reader.ts';
import { progress } from './output.ts';

export { seconds } from '../observe/views/columns.ts';

/** Smaller files are read before anyone would wonder. */
const PROGRESS_FROM = 64 << 20;

export function openTrace(path: string): TraceReader {
  const trace = asUsage(undefined, () => new TraceReader(path));
  let shown = 0;
  trace.onProgress = (bytesRead, size) => {
    const tenths = Math.floor((10 * bytesRead) / size);
    if (size >= PROGRESS_FROM && tenths > shown) progress(`${path}: ${10 * (shown = tenths)}% read`);
  };
  return trace;
}

export function noteCut({ cut, path }: TraceReader): void {
  if (cut) progress(`${path} ends in the middle of a record; all before that was read`);
}

/** A time option, in microseconds. */
export function parseTime(option: string, text: string | undefined, otherwise: number): number {
  if (text === undefined) return otherwise;
  if (/^(\d+\.?\d*|\.\d+)$/.test(text)) return Math.round(Number(text) * 1e6);
  throw new UsageError(`${option}: ${JSON.stringify(text)} is no time; give seconds, like 12.5`);
}
