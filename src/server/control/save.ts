import { isAbsolute } from 'node:path';
import type { Adapter } from '../adapter/adapter.ts';
import { UsageError, asUsage } from '../../host/errors.ts';
import { control } from './requests.ts';
import { statusOf, type Status } from './status.ts';

type Save = (path: string) => Promise<void>;

/** A card knows nothing of its machine, so whoever started both says how to save them. */
const savers = new WeakMap<Adapter, Save>();

export function offerSave(adapter: Adapter, save: Save): void {
  savers.set(adapter, save);
}

/** Carries out any control request, `save` too, which is the one that takes time. */
export async function request(adapter: Adapter, words: unknown): Promise<Status> {
  if (!Array.isArray(words) || words[0] !== 'save') return asUsage(undefined, () => control(adapter, words));
  if (words.length !== 2 || typeof words[1] !== 'string' || !isAbsolute(words[1]))
    throw new UsageError('save needs the path of one file, as in: save old.machine');
  const save = savers.get(adapter);
  if (!save)
    throw new UsageError('only a machine that "thunderlan run" or the test API started can be saved');
  await save(words[1]);
  return statusOf(adapter);
}
