import type { Adapter } from '../server/adapter/adapter.ts';
import { createLog, parseLogLevel, type LogLevel } from '../server/adapter/log.ts';
import type { Settings } from '../server/adapter/settings.ts';
import { makeScratch } from '../host/scratch.ts';
import type { Ending } from '../inspector/ending.ts';
import type { LiveInspector } from '../inspector/open.ts';
import { closeCards, startCards, type MachineCard } from '../vm/cards.ts';
import type { CommandArguments } from './options.ts';
import { progress, stopSignal } from './output.ts';

export interface Session {
  cards: MachineCard[];
  /** The first card. */
  adapter: Adapter;
  inspector?: LiveInspector;
  /** Standard output, unless a recording has it. */
  out: NodeJS.WriteStream;
  /** Registers something to end before the cards do. */
  onEnd(end: () => unknown): void;
}

interface Plan {
  cards: Settings[];
  /** Left out, the sockets are private and temporary. */
  socket?: string;
  logLevel: LogLevel;
  /** Gives the exit status if a signal ends the work, or throws. */
  whenStopped(): number;
  /** Comes before the cards are started and any address is printed. */
  prepare?(): Promise<unknown>;
  /** The socket on which QEMU will offer the guest's screen. It opens the inspector. */
  screen?: string;
  /** Control requests wait for this. */
  ready?: Promise<void>;
}

/** Loaded on demand, which keeps the start short. */
export async function openInspector(port: string, screen?: string): Promise<LiveInspector> {
  return (await import('../inspector/open.ts')).openInspector(port, screen);
}

/** Starts the cards, does the work, and ends everything when the work is done or a signal comes. */
export async function withCards(
  args: CommandArguments,
  plan: Plan,
  work: (session: Session) => Promise<number>,
): Promise<number> {
  const log = createLog(parseLogLevel(args.logLevel ?? plan.logLevel));
  const ends: (() => unknown)[] = [];
  let cards: MachineCard[] = [];
  let inspector: LiveInspector | undefined;
  const start = async (): Promise<number> => {
    const port = args.inspect ?? (plan.screen && '0');
    inspector = port === undefined ? undefined : await openInspector(port, plan.screen);
    await plan.prepare?.();
    const place = plan.socket === undefined ? { scratch: makeScratch().path } : { socket: plan.socket };
    cards = await startCards(plan.cards, place, log, progress, plan.ready);
    const adapters = cards.map(({ adapter }) => adapter);
    if (inspector)
      progress(
        `Inspector: ${inspector.show(...adapters)}${plan.screen ? " (open it for the guest's screen)" : ''}`,
      );
    const out = plan.cards.some(({ pcap, trace }) => pcap === '-' || trace === '-')
      ? process.stderr
      : process.stdout;
    return work({ cards, adapter: adapters[0], inspector, out, onEnd: (end) => ends.push(end) });
  };
  const tell = (ending: Ending): void => inspector?.end(ending);
  const stopped = stopSignal().then(() => {
    tell({ by: 'signal' });
    return plan.whenStopped();
  });
  let status: number;
  try {
    status = await Promise.race([stopped, start()]);
  } catch (error) {
    tell({ by: 'error', message: (error as Error).message });
    throw error;
  } finally {
    for (const end of ends.reverse()) await end();
    await closeCards(cards);
    await inspector?.close();
  }
  const failures = cards.flatMap(({ adapter }) => (adapter.lostRecording ? adapter.failures : []));
  if (failures.length > 0) throw new Error(failures.join('. '));
  return status;
}
