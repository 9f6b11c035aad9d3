import { join } from 'node:path';
import type { Adapter } from '../server/adapter/adapter.ts';
import { asCard } from '../host/errors.ts';
import type { Log } from '../server/adapter/log.ts';
import type { Settings } from '../server/adapter/settings.ts';
import { forwardsOf } from '../server/control/requests.ts';
import { startCard } from '../server/control/start.ts';
import type { Progress } from '../host/progress.ts';
import { cardArguments } from './qemu/arguments.ts';

/** A card, and how its machine knows it. */
export interface MachineCard {
  adapter: Adapter;
  socket: string;
  /** Its device's id in QEMU. */
  id: string;
  log: Log;
  /** Those of its --netdev, as against those that `ctl forward` makes. */
  firstForwards: string[];
}

function withPrefix(log: Log, prefix: string): Log {
  const method = (level: keyof Log) => (message: string) => log[level](prefix + message);
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') };
}

export async function closeCards(cards: MachineCard[]): Promise<void> {
  await Promise.all(cards.map(({ adapter }) => adapter.close()));
}

/** Starts all of a machine's cards, or none. Control requests wait for `ready`. */
export async function startCards(
  all: Settings[],
  place: { scratch: string } | { socket: string },
  machineLog: Log,
  progress: Progress,
  ready?: Promise<void>,
): Promise<MachineCard[]> {
  const cards: MachineCard[] = [];
  try {
    for (const [index, settings] of all.entries()) {
      const socket = 'socket' in place ? place.socket : join(place.scratch, `card${index + 1}`);
      const log = all.length > 1 ? withPrefix(machineLog, `card ${index + 1}: `) : machineLog;
      const adapter = await asCard(index, all.length, () =>
        startCard(settings, socket, log, progress, ready),
      );
      cards.push({ adapter, socket, id: `thunderlan${index + 1}`, log, firstForwards: forwardsOf(adapter) });
    }
    return cards;
  } catch (error) {
    await closeCards(cards);
    throw error;
  }
}

/** QEMU fills its slots in this order, and so a guest finds the cards in it. */
export function deviceArguments(cards: MachineCard[]): string[] {
  return cards.flatMap(({ adapter, socket, id }) =>
    cardArguments(socket, { ...adapter.settings.options, id }),
  );
}
