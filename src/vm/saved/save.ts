import { resolve } from 'node:path';
import { addBlockers, removeBlockers } from '../qemu/blockers.ts';
import { lowerLine, repeatConfigWrites } from '../qemu/pci-config.ts';
import { runState, whileStopped, type Qmp } from '../qemu/qmp.ts';
import { withSnapshot } from '../qemu/snapshot.ts';
import type { MachineCard } from '../cards.ts';
import { describeCard } from './cards.ts';
import { copyDisks } from './copies.ts';
import type { Description, SavedLab } from './description.ts';
import { describeMemory, saveDrives } from './disks.ts';
import { Draft, QEMU_OFFSET } from './file.ts';
import { descriptorsOf, identityOf } from './host-files.ts';
import { refuseChanges, takeInventory, type Inventory } from './inventory.ts';
import { writeMemory } from './memory.ts';

const SAVABLE_STATES = ['running', 'paused', 'suspended', 'prelaunch'];
const CURES: [RegExp, string][] = [
  [/ENOSPC|EDQUOT|No space left|quota/, 'the disk is full; free some space, or name a file on another'],
  [
    /^(ENOENT|ENOTDIR|EACCES|EROFS|EPERM|ENAMETOOLONG)\b.*mkdtemp/,
    'choose a file in a folder that you can write to',
  ],
  [/does not support live migration/, 'convert that disk to raw or qcow2 with qemu-img'],
];

/** A QEMU with its cards and the blockers. */
export interface Savable {
  qmp: Qmp;
  cards: MachineCard[];
  /** QEMU's arguments, without those that we add. */
  args: string[];
  /** What each -readconfig file among them said at the start. */
  configs: string[][];
  /** From `takeInventory` at its start. */
  inventory: Promise<Inventory>;
  /** Disks that end with the machine. */
  temporary?: string[];
  /** QEMU has SAVE_AT_BREAKPOINT, so it may stand at one. */
  atBreakpoint?: boolean;
  describeLab?(draft: Draft): Promise<SavedLab>;
  /** Comes once the file is whole, while the guest still stands. It may end QEMU. `notes` say what the file lacks. */
  onSaved?(path: string, notes: string[]): Promise<void>;
}

async function refuseUnsavable({ qmp, cards, atBreakpoint }: Savable): Promise<void> {
  const { arch } = (await qmp('query-target')) as { arch: string };
  if (arch !== 'x86_64' && arch !== 'i386') throw new Error(`only a PC can be saved, and this is ${arch}`);
  const state = await runState(qmp);
  if (!SAVABLE_STATES.includes(state) && !(atBreakpoint && state === 'debug'))
    throw new Error(`QEMU is in the state "${state}", which cannot be saved; let the guest run first`);
  if (cards.some(({ adapter }) => !adapter.server.connected))
    throw new Error(
      'a card has been unplugged, and a resume would bring it back; start the machine without it',
    );
  for (const path of ['/machine/peripheral', '/machine/peripheral-anon']) {
    for (const { name, type } of (await qmp('qom-list', { path })) as { name: string; type: string }[]) {
      if (type === 'child<vfio-user-pci>' && !cards.some(({ id }) => id === name))
        throw new Error('another server has a device in it, which would be lost; add cards with --next-card');
      if (
        type.startsWith('child<') &&
        (await qmp('qom-get', { path: `${path}/${name}`, property: 'hotplugged' }))
      )
        throw new Error(
          `the device ${name} was plugged in later, and a resume would lack it; unplug it first`,
        );
    }
  }
}

function refuseUnloadable({ memory }: Inventory): void {
  for (const { id, rom, discarded } of memory) {
    if (rom) throw new Error(`QEMU could not load the read-only memory ${id}; give it share=off,rom=off`);
    if (discarded)
      throw new Error(`QEMU would empty the file of the memory ${id}; leave out its discard-data`);
  }
}

/** The guest stands. Whatever happens, its cards and QEMU are left ready to go on. */
async function write(machine: Savable, path: string): Promise<void> {
  const { qmp, cards, args } = machine;
  const first = await machine.inventory;
  const now = await takeInventory(qmp);
  const descriptors = (): string[] => descriptorsOf(cards[0].adapter.server.clientPid);
  // This must come first: QEMU opens a disk again by its path as it gives it up.
  refuseChanges(first, now, descriptors().map(identityOf));
  refuseUnloadable(now);
  const machineType = String(await qmp('qom-get', { path: '/machine', property: 'type' })).replace(
    /-machine$/,
    '',
  );
  const configOf = ({ adapter }: MachineCard): Buffer => adapter.card.snapshot().config;
  const draft = new Draft(path);
  const undo: (() => unknown)[] = [];
  try {
    // The test API resumes it in this way.
    if (machine.describeLab) withSnapshot(args, draft.folder);
    for (const card of cards) {
      undo.push(() => repeatConfigWrites(qmp, card.id, configOf(card)));
      await lowerLine(qmp, card.id, configOf(card));
    }
    // All in one turn, so that a frame between two of the cards is not in both.
    const saved = cards.map((card): Description['cards'][number] => {
      card.adapter.pause();
      undo.push(() => card.adapter.unpause());
      return describeCard(card);
    });
    const describeDrives = await saveDrives(qmp, now.drives, draft);
    await removeBlockers(qmp);
    undo.push(() => addBlockers(qmp));
    await writeMemory(qmp, draft.path, QEMU_OFFSET, now.memory, descriptors());
    const lab = await machine.describeLab?.(draft);
    const [drives, memory] = [await describeDrives(), await describeMemory(now.memory)];
    const notes = await copyDisks(drives, draft, machine.temporary);
    // Reading the disks may have taken long.
    refuseChanges(now, await takeInventory(qmp), descriptors().map(identityOf));
    const [{ folder }, { configs }] = [first, machine];
    await draft.finish({
      args,
      config: configs.flat(),
      sections: configs.map(({ length }) => length),
      machineType,
      folder,
      drives,
      memory,
      cards: saved,
      lab,
    });
    draft.remove();
    await machine.onSaved?.(path, notes);
  } finally {
    draft.remove();
    for (const step of undo) {
      // These fail only if QEMU has ended.
      await Promise.resolve(step()).catch(() => {});
    }
  }
}

/** Writes a machine and its cards to one file. The machine then goes on, also if that fails. */
export async function saveMachine(machine: Savable, path: string): Promise<void> {
  try {
    await refuseUnsavable(machine);
    await whileStopped(machine.qmp, () => write(machine, resolve(path)));
  } catch (cause) {
    const { message, code } = cause as NodeJS.ErrnoException;
    const cure = CURES.find(([pattern]) => pattern.test(message))?.[1];
    const why = cure === undefined ? message : `${code ?? message}; ${cure}`;
    throw new Error(`cannot save the machine to ${JSON.stringify(path)}: ${why}`, { cause });
  }
}
