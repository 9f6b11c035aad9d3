import type { Card } from '../../device/board/card.ts';
import type { Peek } from '../../device/pci/function.ts';
import { Capture } from '../../observe/capture/capture.ts';
import { watchChains } from '../../observe/trace/chain-watch.ts';
import { READER_LEFT, Sink } from '../../observe/sink.ts';
import { record } from '../../observe/trace/writer.ts';
import type { Log } from './log.ts';
import type { Settings } from './settings.ts';

interface Recorded {
  card: Card;
  settings: Settings;
  epoch: number;
  peek: Peek;
  failures: string[];
  lostRecording: boolean;
}

export interface Recording {
  /** Begins again, at the present epoch, for a card that is about to be restored. */
  restart(): void;
  release(): void;
  finish(): Promise<void>;
}

/** A recording that fails stops by itself, and the guest goes on. */
export function startRecording(
  recorded: Recorded,
  kind: 'pcap' | 'trace',
  path: string,
  log: Log,
): Recording {
  const { card, settings, failures } = recorded;
  if (path === '-' && process.stdout.isTTY)
    throw new Error('standard output is a terminal; pipe it into a reader, or name a file');
  const sink = new Sink(path, settings.holdFiles);
  const capture = kind === 'pcap' ? new Capture(card, sink, settings.rules) : undefined;
  const start = ({ epoch, peek } = recorded): (() => void) => {
    if (capture) return capture.start(epoch);
    const stops = [record(card, sink, { epoch, mode: settings.mode }), watchChains(card, peek)];
    return () => stops.forEach((each) => each());
  };
  let stop = start();
  sink.onFailure = (reason) => {
    const failure = `--${kind} ${path} has stopped: ${reason}`;
    stop();
    failures.push(failure);
    recorded.lostRecording ||= reason !== READER_LEFT;
    log.error(failure);
  };
  return {
    restart() {
      if (sink.failure !== undefined) return;
      stop();
      sink.rewind();
      stop = start();
    },
    release: () => sink.release(),
    finish() {
      stop();
      capture?.finish();
      return sink.close();
    },
  };
}
