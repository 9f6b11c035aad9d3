import { isAbsolute } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Adapter } from '../adapter/adapter.ts';
import { UsageError, asUsage } from '../../host/errors.ts';
import { isForMachine, operate, type Controls, type MachineStatus } from './machine.ts';
import { control } from './requests.ts';
import { statusOf, type Status } from './status.ts';

const QEMU_PATIENCE_MS = 2000;

type Save = (path: string) => Promise<void>;

/** A card knows nothing of its machine, so whoever started both says how to save them. */
const savers = new WeakMap<Adapter, Save>();
const machines = new WeakMap<Adapter, Controls>();

export function offerSave(adapter: Adapter, save: Save): void {
  savers.set(adapter, save);
}

export function offerControls(adapter: Adapter, controls: Controls): void {
  machines.set(adapter, controls);
}

/** The card answers for itself even if QEMU does not. */
async function machineStatus(controls?: Controls): Promise<MachineStatus | undefined> {
  const silence = sleep(QEMU_PATIENCE_MS, undefined, { ref: false });
  return Promise.race([controls?.status().catch(() => undefined), silence]);
}

/** Carries out any control request, also those for the machine, which take time. */
export async function request(adapter: Adapter, words: unknown): Promise<Status> {
  const controls = machines.get(adapter);
  const list: unknown[] = Array.isArray(words) ? words : [];
  const [name, path] = list;
  if (isForMachine(name)) {
    if (!controls)
      throw new UsageError('only a machine that "thunderlan run" started has drives and power here');
    await operate(controls, list, 'insertFile');
  } else if (name === 'save') {
    if (list.length !== 2 || typeof path !== 'string' || !isAbsolute(path))
      throw new UsageError('save needs the path of one file, as in: save old.machine');
    const save = savers.get(adapter);
    if (!save)
      throw new UsageError('only a machine that "thunderlan run" or the test API started can be saved');
    await (controls ? controls.save(path) : save(path));
  } else {
    const status = asUsage(undefined, () => control(adapter, words));
    return name === 'status' ? { ...status, machine: await machineStatus(controls) } : status;
  }
  return statusOf(adapter);
}
