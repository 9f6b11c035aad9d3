import { UsageError, asUsage } from '../host/errors.ts';
import type { CardOptions, Settings } from '../server/adapter/settings.ts';
import type { MachineCard } from '../vm/cards.ts';
import { resumedSettings } from '../vm/saved/cards.ts';
import { openSaved } from '../vm/saved/file.ts';
import { checkArguments, resumeArguments, resumeMachine } from '../vm/saved/resume.ts';
import type { Qmp } from '../vm/qemu/qmp.ts';

/** What `run --resume` does otherwise than `run`. */
export interface Resume {
  settings: Settings[];
  qemuArgs: string[];
  load(qmp: Qmp, cards: MachineCard[]): Promise<void>;
}

export async function prepareResume(path: string, cards: CardOptions[], qemuArgs: string[]): Promise<Resume> {
  const saved = await asUsage('--resume', () => openSaved(path));
  if (saved.lab)
    throw new UsageError(
      `--resume: the test API saved ${JSON.stringify(path)}; give it to withGuest as resume`,
    );
  checkArguments(saved, qemuArgs);
  return {
    settings: resumedSettings(saved, cards, true),
    qemuArgs: resumeArguments(saved),
    load: (qmp, started) => resumeMachine(qmp, started, saved, false),
  };
}
