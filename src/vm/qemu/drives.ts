/** A machine's drives as QEMU sees them, and the temporary overlays that -snapshot puts on them. */
import { existsSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Qmp } from './qmp.ts';

const POLL_MS = 2;
const SECTOR = 512;
const FILE_DRIVERS = ['file', 'host_device', 'host_cdrom'];
/** QEMU names them so, and unlinks them once they are open. */
const TEMPORARY_FILE = /\/vl\.\w{6}$/;
const COPY = 'thunderlan-copy';

interface BlockNode {
  'node-name': string;
  drv: string;
  file: string;
  ro: boolean;
  image: { 'virtual-size': number };
  children: { child: string; 'node-name': string }[];
}

export interface Medium {
  filename: string;
  format: string;
  readOnly: boolean;
}

export interface Drive {
  /** Its -drive id. It is empty for a -blockdev. */
  id: string;
  /** The path of the guest's device. */
  qdev: string;
  removable: boolean;
  /** The user's image. Left out if the drive is empty. */
  medium?: Medium;
  /** The host's files that hold it, backing files too. */
  files: string[];
  /** What takes the guest's writes in its place. */
  overlay?: { node: string; size: number };
}

export async function listDrives(qmp: Qmp): Promise<Drive[]> {
  const all = (await qmp('query-named-block-nodes', { flat: true })) as BlockNode[];
  const named = (name: string): BlockNode[] => all.filter((node) => node['node-name'] === name);
  const children = (node: BlockNode, role?: string): BlockNode[] =>
    node.children.flatMap((link) => ((role ?? link.child) === link.child ? named(link['node-name']) : []));
  const filesOf = (node: BlockNode): string[] =>
    FILE_DRIVERS.includes(node.drv) ? [node.file] : children(node).flatMap((child) => filesOf(child));

  type Block = { device: string; qdev?: string; removable: boolean; inserted?: BlockNode };
  return ((await qmp('query-block')) as Block[]).map(({ device: id, qdev = '', removable, inserted }) => {
    if (!inserted) return { id, qdev, removable, files: [] };
    const [top] = named(inserted['node-name']);
    const isOverlay = children(top, 'file').some(
      ({ file }) => TEMPORARY_FILE.test(file) && !existsSync(file),
    );
    const [image] = isOverlay ? children(top, 'backing') : [top];
    return {
      id,
      qdev,
      removable,
      medium: { filename: image.file, format: image.drv, readOnly: top.ro },
      files: [...new Set(filesOf(image))].sort(),
      overlay: isOverlay && !top.ro ? { node: top['node-name'], size: top.image['virtual-size'] } : undefined,
    };
  });
}

/** Puts another medium in a drive, or none. */
export async function changeMedium(qmp: Qmp, { qdev: id }: Drive, medium: Medium | undefined): Promise<void> {
  if (!medium) return void (await qmp('eject', { id, force: true }));
  const { filename, format, readOnly } = medium;
  const mode = readOnly ? 'read-only' : 'read-write';
  await qmp('blockdev-change-medium', { id, filename, format, force: true, 'read-only-mode': mode });
}

async function runJob(qmp: Qmp, command: string, parameters: object): Promise<void> {
  await qmp(command, { ...parameters, 'job-id': COPY });
  for (; ; await sleep(POLL_MS)) {
    const jobs = (await qmp('query-jobs')) as { id: string; status: string; error?: string }[];
    const job = jobs.find(({ id }) => id === COPY);
    if (job?.status !== 'concluded') continue;
    await qmp('job-dismiss', { id: COPY });
    if (job.error === undefined) return;
    throw new Error(`QEMU could not copy the guest's writes to its disk: ${job.error}`);
  }
}

/** Copies what one node holds itself, and nothing of its backing file. One of them is the qcow2 image in `file`. */
async function copyTop(qmp: Qmp, file: object, device: string, target: string): Promise<void> {
  await qmp('blockdev-add', { driver: 'qcow2', 'node-name': COPY, 'read-only': device === COPY, file });
  // Before a load, QEMU opens every node inactive.
  for (const name of [device, target]) await qmp('blockdev-set-active', { 'node-name': name, active: true });
  await runJob(qmp, 'blockdev-backup', { device, target, sync: 'top', 'auto-dismiss': false }).finally(() =>
    qmp('blockdev-del', { 'node-name': COPY }),
  );
}

/** Writes an overlay to a new qcow2 file. */
export async function writeOverlay(
  qmp: Qmp,
  { node, size }: { node: string; size: number },
  filename: string,
): Promise<void> {
  const file = { driver: 'file', filename };
  writeFileSync(filename, '');
  await runJob(qmp, 'blockdev-create', { options: { driver: 'qcow2', file, size } });
  await copyTop(qmp, file, node, COPY);
  // An image that ends in its tables ends within a sector, and `readOverlay` needs whole ones.
  truncateSync(filename, Math.ceil(statSync(filename).size / SECTOR) * SECTOR);
}

/** Fills an overlay from such an image within a larger file. Only before a load may a guest's disk have a second writer. */
export async function readOverlay(
  qmp: Qmp,
  node: string,
  filename: string,
  within: { offset: number; size: number },
): Promise<void> {
  const file = { driver: 'raw', ...within, file: { driver: 'file', filename, locking: 'off' } };
  await copyTop(qmp, file, COPY, node);
}
