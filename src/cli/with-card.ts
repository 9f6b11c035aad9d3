import type { Adapter } from '../server/adapter/adapter.ts';
import { createLog, parseLogLevel, type LogLevel } from '../server/adapter/log.ts';
import type { Settings } from '../server/adapter/settings.ts';
import type { Ending } from '../inspector/ending.ts';
import type { LiveInspector } from '../inspector/open.ts';
import { Machine } from '../vm/machine.ts';
import type { CommandArguments } from './options.ts';
import { progress, stopSignal } from './output.ts';

export interface Session {
  machine: Machine;
  /** The first card. */
  adapter: Adapter;
  inspector?: LiveInspector;
  /** Standard output, unless a recording has it. */
  out: NodeJS.WriteStream;
  /** Registers something to end after QEMU and before the cards. */
  onEnd(end: () => unknown): void;
}

interface Plan {
  cards: Settings[];
  /** Left out, the sockets are private and temporary. */
  socket?: string;
  logLevel: LogLevel;
  /** Gives the exit status if a signal ends the work, or throws. */
  whenStopped(): number;
  /** Starts the machine. If that is refused, no address is printed. */
  start?(session: Session): Promise<void>;
  /** The socket on which QEMU will offer the guest's screen. It opens the inspector. */
  screen?: string;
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
  let machine: Machine | undefined;
  let inspector: LiveInspector | undefined;
  const start = async (): Promise<number> => {
    const port = args.inspect ?? (plan.screen && '0');
    inspector = port === undefined ? undefined : await openInspector(port, plan.screen);
    machine = await Machine.create({ cards: plan.cards, socket: plan.socket, log, progress });
    const adapters = machine.cards.map(({ adapter }) => adapter);
    const address = inspector?.show(...adapters);
    const out = plan.cards.some(({ pcap, trace }) => pcap === '-' || trace === '-')
      ? process.stderr
      : process.stdout;
    const session: Session = {
      machine,
      adapter: adapters[0],
      inspector,
      out,
      onEnd: (end) => ends.push(end),
    };
    await plan.start?.(session);
    if (address) progress(`Inspector: ${address}${plan.screen ? " (open it for the guest's screen)" : ''}`);
    return work(session);
  };
  const tell = (ending: Ending): void => inspector?.end(ending);
  const stopped = stopSignal().then(async () => {
    // A save that is under way ends first, and tells the page itself.
    await machine?.finishSaves(progress);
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
    await machine?.shutDown();
    for (const end of ends.reverse()) await end();
    await machine?.close();
    await inspector?.close();
  }
  const failures = (machine?.cards ?? []).flatMap(({ adapter }) =>
    adapter.lostRecording ? adapter.failures : [],
  );
  if (failures.length > 0) throw new Error(failures.join('. '));
  return status;
}
