import { UsageError } from '../../host/errors.ts';
import { shellWord } from '../qemu/arguments.ts';
import { addBlockers } from '../qemu/blockers.ts';
import { configSettings } from '../qemu/command-line.ts';
import { readMachine } from '../qemu/migration.ts';
import { repeatConfigWrites } from '../qemu/pci-config.ts';
import type { Qmp } from '../qemu/qmp.ts';
import type { MachineCard } from '../cards.ts';
import { cardHere, restoreForwards } from './cards.ts';
import { checkMemory, restoreDrives } from './disks.ts';
import { QEMU_OFFSET, type SavedMachine } from './file.ts';

export function sameArguments(one: string[], other: string[]): boolean {
  return one.length === other.length && one.every((arg, index) => arg === other[index]);
}

export function checkArguments(saved: SavedMachine, args: string[]): void {
  const refuse = (cure: string): Error =>
    new UsageError(`the machine's arguments differ from those that it was saved with; ${cure}`);
  if (!sameArguments(saved.args, args))
    throw refuse(`give QEMU exactly: ${saved.args.map(shellWord).join(' ')}`);
  if (!sameArguments(saved.config, configSettings(args)))
    throw refuse(`put back its -readconfig files, which said: ${saved.config.join('; ')}`);
}

/** What QEMU gets in place of the blockers. */
export function resumeArguments({ machineType }: SavedMachine): string[] {
  return ['-machine', `type=${machineType}`, '-incoming', 'defer'];
}

/** Loads the machine and its cards, and leaves it stopped. With `snapshot`, no disk may be written to. */
export async function resumeMachine(
  qmp: Qmp,
  cards: MachineCard[],
  saved: SavedMachine,
  snapshot: boolean,
): Promise<void> {
  // QEMU answers once it has reset the cards and sized their BARs, which must be over before they get their state.
  await qmp('query-status');
  for (const { adapter } of cards) adapter.pause();
  await checkMemory(qmp, saved);
  await restoreDrives(qmp, saved, snapshot);
  await readMachine(qmp, saved.stream ?? saved.path, QEMU_OFFSET).catch((cause: Error) => {
    throw new Error(`${cause.message}; resume it with the QEMU, firmware and accelerator that saved it`, {
      cause,
    });
  });
  for (const [index, card] of cards.entries()) {
    card.adapter.restore(saved.cards[index].state);
    await repeatConfigWrites(qmp, card.id, saved.cards[index].config);
    restoreForwards(card, cardHere(saved, index));
  }
  await addBlockers(qmp);
  for (const { adapter } of cards) adapter.unpause();
}
