/**
 * QEMU's own saves succeed and leave the card out, and the device cannot object. Two block nodes that no guest sees
 * object for it. QEMU's refusal quotes a node's name, so the names say what to do.
 */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { CommandLine } from './command-line.ts';
import type { Qmp } from './qmp.ts';

const PACKAGE = dirname(createRequire(import.meta.url).resolve('thunderlan/package.json'));
export const BLOCKER_IMAGE = join(PACKAGE, 'qemu-configs', 'no-migration.vmdk');

function blockers(image: string): { 'node-name': string; [key: string]: unknown }[] {
  return [
    // VMDK allows no migration, which stops savevm and migrate.
    {
      'node-name': 'use-thunderlan-ctl-save',
      driver: 'vmdk',
      'read-only': true,
      file: { driver: 'file', filename: image, locking: 'off' },
    },
    // It is writable and has no snapshots, which stops loadvm. It insists on writing, which stops -incoming.
    {
      'node-name': 'see-thunderlan-ctl-save',
      driver: 'blkdebug',
      'take-child-perms': ['write'],
      image: { driver: 'null-co' },
    },
  ];
}

export function blockerArguments(image = BLOCKER_IMAGE): string[] {
  return blockers(image).flatMap((node) => ['-blockdev', JSON.stringify(node)]);
}

export async function addBlockers(qmp: Qmp): Promise<void> {
  for (const node of blockers(BLOCKER_IMAGE)) await qmp('blockdev-add', node);
}

export async function removeBlockers(qmp: Qmp): Promise<void> {
  for (const node of blockers(BLOCKER_IMAGE)) await qmp('blockdev-del', { 'node-name': node['node-name'] });
}

/** Says in full what the blockers can only hint at. */
export function refuseOwnLoads(args: string[]): void {
  const line = new CommandLine(args);
  const option = ['loadvm', 'incoming'].find((name) => line.has(name));
  if (option !== undefined)
    throw new Error(
      `-${option} would bring the machine back with a dead card; save it with "thunderlan ctl save FILE", and go on with "thunderlan run --resume FILE"`,
    );
}
