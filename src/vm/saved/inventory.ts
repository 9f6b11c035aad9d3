/**
 * A resume makes the machine from its arguments. So a machine can be saved only while it is still what they made,
 * which its inventory at the start tells.
 */
import { listDrives, type Drive } from '../qemu/drives.ts';
import type { Qmp } from '../qemu/qmp.ts';
import { identityOf, layoutOf } from './host-files.ts';
import { listMemoryFiles, type MemoryFile } from './memory.ts';

const CONTAINERS = {
  '/machine/peripheral': 'device',
  '/machine/peripheral-anon': 'device',
  '/machine/unattached': 'device',
  '/objects': 'object',
};

export interface Inventory {
  /** What relative paths start from. */
  folder: string;
  /** Each part by its name for users, with what must stay the same about it. */
  parts: Map<string, string>;
  drives: Drive[];
  memory: MemoryFile[];
  /** Each file and `fat:` folder by the block node or backend that holds it, with what its path leads to. */
  held: Map<string, { path: string; isFolder: boolean; found: string | undefined }>;
}

type Part = [name: string, detail: string];

async function childrenOf(qmp: Qmp, [path, kind]: [string, string]): Promise<Part[]> {
  const children = (await qmp('qom-list', { path })) as { name: string; type: string }[];
  return children.flatMap(({ name, type }): Part[] => {
    const driver = /^child<(.*)>$/.exec(type)?.[1];
    // Devices make and drop the first two as they work, and `gdbserver` makes a monitor.
    if (driver === undefined || /^(memory-region|irq|monitor-\w+)$/.test(driver)) return [];
    return [[`the ${kind} ${name.includes('[') ? `${path}/${name}` : name} (${driver})`, '']];
  });
}

async function networksOf(qmp: Qmp): Promise<Part[]> {
  const text = String(await qmp('human-monitor-command', { 'command-line': 'info network' }));
  return [...text.matchAll(/(\S+): index=\d+,type=([\w-]+)/g)].map(([, id, type]) => [
    `the network ${id}`,
    type,
  ]);
}

/** The QEMU that loads would lack them. */
async function capabilitiesOf(qmp: Qmp): Promise<Part[]> {
  const all = (await qmp('query-migrate-capabilities')) as { capability: string; state: boolean }[];
  return all
    .filter(({ capability }) => capability !== 'mapped-ram')
    .map(({ capability, state }) => [`the migration capability ${capability}`, String(state)]);
}

async function jobsOf(qmp: Qmp): Promise<Part[]> {
  return ((await qmp('query-jobs')) as { id: string }[]).map(({ id }) => [`the block job ${id}`, '']);
}

/** A resume puts a removable medium back, but not under an overlay. */
function drivePart({ id, qdev, removable, medium, sources, overlay }: Drive): Part {
  const fixed = [medium, sources.map(({ path }) => path), overlay?.size];
  return [`the drive ${id || qdev}`, removable ? '' : JSON.stringify(fixed)];
}

async function readInventory(qmp: Qmp): Promise<Inventory> {
  const folder = process.cwd();
  // All are asked in one turn, so that they come before any command that changes the machine.
  const [drives, memory, ...parts] = await Promise.all([
    listDrives(qmp),
    listMemoryFiles(qmp),
    ...Object.entries(CONTAINERS).map((container) => childrenOf(qmp, container)),
    ...[networksOf, capabilitiesOf, jobsOf].map((list) => list(qmp)),
  ]);
  const held: Inventory['held'] = new Map();
  for (const { node, kind, path } of drives.flatMap(({ sources }) => sources)) {
    if (kind === 'file') held.set(node, { path, isFolder: false, found: identityOf(path) });
    if (kind === 'folder') held.set(node, { path, isFolder: true, found: layoutOf(path) });
  }
  for (const { id, path } of memory)
    held.set(`/objects/${id}`, { path, isFolder: false, found: identityOf(path) });
  return { folder, parts: new Map([...parts.flat(), ...drives.map(drivePart)]), drives, memory, held };
}

/** Call it before anything else can use the monitor. It need not be awaited, since only a save needs it. */
export function takeInventory(qmp: Qmp): Promise<Inventory> {
  // QEMU does not answer for as long as it waits for a client on one of its sockets.
  const inventory = readInventory(qmp).catch((error: Error) =>
    / s passed while waiting/.test(error.message) ? takeInventory(qmp) : Promise.reject(error),
  );
  inventory.catch(() => {});
  return inventory;
}

/** `open` has the identities of the files that QEMU has open, unless the host hides them. */
export function refuseChanges(first: Inventory, now: Inventory, open: (string | undefined)[]): void {
  const lacking =
    'and a resume would lack that; undo it, or shut the guest down and start it with arguments that say so';
  for (const name of new Set([...now.parts.keys(), ...first.parts.keys()])) {
    if (now.parts.get(name) === first.parts.get(name)) continue;
    const change = !first.parts.has(name) ? 'added' : now.parts.has(name) ? 'changed' : 'removed';
    throw new Error(`${name} was ${change} after the start, ${lacking}`);
  }
  for (const [holder, { path, isFolder, found }] of now.held) {
    const then = first.held.get(holder);
    const name = JSON.stringify(path);
    if (isFolder && !then)
      throw new Error(`the folder ${name} was put in its drive after the start; eject it first`);
    if (isFolder && (found === undefined || found !== then?.found))
      throw new Error(
        `files have come, gone or changed size in the folder ${name} since the guest was given it; put it back as it was`,
      );
    const isOpen = found !== undefined && (open.length === 0 || open.includes(found));
    if (!isFolder && (!isOpen || (then && then.found !== found)))
      throw new Error(`${name} is no longer the file that QEMU has open; move that file back`);
  }
}
