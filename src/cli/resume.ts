import { rmSync } from 'node:fs';
import { UsageError, asUsage } from '../host/errors.ts';
import { printable } from '../observe/capture/packet.ts';
import { lenientByDefault, type CardOptions, type Settings } from '../server/adapter/settings.ts';
import { withArguments } from '../vm/saved/arguments.ts';
import { resumedSettings } from '../vm/saved/cards.ts';
import { revert } from '../vm/saved/copies.ts';
import { openSaved, type SavedMachine } from '../vm/saved/file.ts';
import { progress } from './output.ts';

type Launch = (from: SavedMachine) => Promise<void>;

export interface Resume {
  from: SavedMachine;
  settings: Settings[];
  /** Starts it on new disks. A start that fails leaves none behind. */
  revert(launch: Launch): Promise<void>;
}

async function launchReverted(from: SavedMachine, launch: Launch): Promise<void> {
  const { saved, files, notes } = await revert(from);
  await launch(saved).catch((error: unknown) => {
    for (const path of files) rmSync(path);
    throw error;
  });
  for (const note of notes) progress(printable(note));
}

export async function openResume(path: string, cards: CardOptions[], qemuArgs: string[]): Promise<Resume> {
  const saved = await asUsage('--resume', () => openSaved(path));
  if (saved.lab)
    throw new UsageError(
      `--resume: the test API saved ${JSON.stringify(path)}; give it to withGuest as resume`,
    );
  const from = asUsage(undefined, () => withArguments(saved, qemuArgs));
  const all = Array.from({ length: Math.max(cards.length, from.cards.length) }, (_, i) =>
    lenientByDefault(cards.at(i) ?? {}),
  );
  return {
    from,
    settings: resumedSettings(from, all, true),
    revert: (launch) => launchReverted(from, launch),
  };
}
