import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { addBlockers } from '../qemu/blockers.ts';
import type { Layer } from '../qemu/drives.ts';
import { namesInImage } from '../qemu/files.ts';
import { editImages } from '../qemu/images.ts';
import { readMachine } from '../qemu/migration.ts';
import { repeatConfigWrites } from '../qemu/pci-config.ts';
import type { Qmp } from '../qemu/qmp.ts';
import type { MachineCard } from '../cards.ts';
import { restoreForwards } from './cards.ts';
import { checkMemory, refuseMissingDisks, restoreDrives } from './disks.ts';
import { QEMU_OFFSET, type SavedMachine } from './file.ts';
import { identityOf } from './host-files.ts';

export { checkArguments, sameArguments } from './arguments.ts';

/** An image's backing files, if it no longer names them rightly itself. */
function movedBacking({ drives }: SavedMachine, path: string): Layer[] {
  const layers =
    drives.find(({ layers }) => layers?.length && resolve(layers[0].path) === resolve(path))?.layers ?? [];
  const under = layers.slice(1);
  if (!layers.every((layer) => existsSync(layer.path))) return [];
  const isNamed = ({ path: below }: Layer, index: number): boolean => {
    const above = layers[index].path;
    return namesInImage(above).some(
      (name) => identityOf(resolve(dirname(above), name)) === identityOf(below),
    );
  };
  return under.every(isNamed) ? [] : under;
}

/** The arguments, changed to open the disks that the save needs and no others. */
export function withSavedDisks(args: string[], saved: SavedMachine, scratch: string): string[] {
  refuseMissingDisks(saved);
  const needed = saved.drives.flatMap(({ files }) => files.map(({ path }) => resolve(path)));
  // A medium that had left its drive may be gone by now. A name with a protocol is no path.
  const unwanted = (path: string): boolean =>
    !/^([^/]*:|$)/.test(path) && !existsSync(path) && !needed.includes(resolve(path));
  return editImages(args, scratch, unwanted, (path) => movedBacking(saved, path));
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
    restoreForwards(card, saved.cards[index]);
  }
  await addBlockers(qmp);
  for (const { adapter } of cards) adapter.unpause();
}
