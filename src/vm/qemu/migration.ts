/** Writes a stopped machine to a file and reads it back. QEMU leaves the card out: see pci-config.ts. */
import { setTimeout as sleep } from 'node:timers/promises';
import { runState, type Qmp } from './qmp.ts';

const POLL_MS = 2;
/** Each page has its own place in the file, so empty ones are holes, and a load leaves them untouched. */
const MAPPED_RAM = { capabilities: [{ capability: 'mapped-ram', state: true }] };

/** For a QEMU that is to be saved at a gdb breakpoint. A load would abort on the run state `debug`. */
export const SAVE_AT_BREAKPOINT = ['-global', 'migration.store-global-state=off'];

function channels(filename: string, offset: number): object[] {
  return [{ 'channel-type': 'main', addr: { transport: 'file', filename, offset } }];
}

async function completion(qmp: Qmp, verb: string, meanwhile?: () => Promise<void>): Promise<void> {
  for (; ; await sleep(POLL_MS)) {
    const reply = (await qmp('query-migrate')) as { status?: string; 'error-desc'?: string };
    await meanwhile?.();
    if (reply.status === 'completed') return;
    if (reply.status === 'failed' || reply.status === 'cancelled')
      throw new Error(`QEMU could not ${verb} the machine: ${reply['error-desc'] ?? reply.status}`);
  }
}

interface Writing {
  /** Pages of zeros are written too. */
  keepZeros?: boolean;
  /** Called again and again while QEMU writes, and once when it has ended. */
  meanwhile?: () => Promise<void>;
}

/** The machine must be stopped, and stays so. `cont` lets it go on. */
export async function writeMachine(
  qmp: Qmp,
  path: string,
  offset = 0,
  { keepZeros, meanwhile }: Writing = {},
): Promise<void> {
  await qmp('migrate-set-capabilities', MAPPED_RAM);
  await qmp('migrate-set-parameters', {
    mode: 'normal',
    'max-bandwidth': 2 ** 40,
    'zero-page-detection': keepZeros ? 'none' : 'legacy',
  });
  await qmp('migrate', { channels: channels(path, offset) });
  await completion(qmp, 'save', meanwhile);
  // QEMU reports completion a moment before it would take `cont`.
  while ((await runState(qmp)) === 'finish-migrate');
}

/** Loads a machine into a QEMU that was started with `-incoming defer`, and leaves it stopped. */
export async function readMachine(qmp: Qmp, path: string, offset = 0): Promise<void> {
  await qmp('stop');
  await qmp('migrate-set-capabilities', MAPPED_RAM);
  await qmp('migrate-incoming', { channels: channels(path, offset), 'exit-on-error': false });
  await completion(qmp, 'load');
}
