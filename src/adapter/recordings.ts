import { capture } from '../observe/pcapng.ts';
import { Sink } from '../observe/sink.ts';
import { record } from '../observe/trace-writer.ts';
import type { Adapter } from './adapter.ts';
import type { Log } from './log.ts';

/** A recording that fails stops by itself, and the guest goes on. Returns the way to finish. */
export function startRecording(
  { card, epoch, failures }: Adapter,
  kind: 'pcap' | 'trace',
  path: string,
  log: Log,
): () => Promise<void> {
  if (path === '-' && process.stdout.isTTY)
    throw new Error('standard output is a terminal; pipe it into a reader, or name a file');
  const sink = new Sink(path);
  const stop = kind === 'pcap' ? capture(card.context.stream, sink, epoch) : record(card, sink, epoch);
  sink.onFailure = (reason) => {
    const failure = `--${kind} ${path} has stopped: ${reason}`;
    stop();
    failures.push(failure);
    log.error(failure);
  };
  return () => {
    stop();
    return sink.close();
  };
}
