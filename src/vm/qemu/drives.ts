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

/** What a disk's contents come from: a file or device, a `fat:` folder, or something that only QEMU can read. */
interface Source {
  node: string;
  kind: 'file' | 'folder' | 'remote';
  path: string;
}

interface Image {
  node: string;
  size: number;
}

/** An image that is one plain file. */
export interface Layer {
  path: string;
  format: string;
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
  sources: Source[];
  /** The image and its backing files, from the top down, as far as each is one plain file. */
  layers: Layer[];
  image?: Image;
  /** What takes the guest's writes in its place. */
  overlay?: Image;
}

function sourceOf({ 'node-name': node, drv, file }: BlockNode): Source[] {
  if (FILE_DRIVERS.includes(drv)) return [{ node, kind: 'file', path: file }];
  if (drv !== 'vvfat') return drv.startsWith('null-') ? [] : [{ node, kind: 'remote', path: file }];
  return [{ node, kind: 'folder', path: (JSON.parse(file.replace(/^json:/, '')) as { dir: string }).dir }];
}

const imageOf = (node: BlockNode): Image => ({ node: node['node-name'], size: node.image['virtual-size'] });

export async function listDrives(qmp: Qmp): Promise<Drive[]> {
  type Block = { device: string; qdev?: string; removable: boolean; inserted?: BlockNode };
  const [all, blocks] = (await Promise.all([
    qmp('query-named-block-nodes', { flat: true }),
    qmp('query-block'),
  ])) as [BlockNode[], Block[]];
  const named = (name: string): BlockNode[] => all.filter((node) => node['node-name'] === name);
  const children = (node: BlockNode, role?: string): BlockNode[] =>
    node.children.flatMap((link) => ((role ?? link.child) === link.child ? named(link['node-name']) : []));
  const sourcesOf = (node: BlockNode): Source[] =>
    node.children.length === 0 || node.drv === 'vvfat' ? sourceOf(node) : children(node).flatMap(sourcesOf);
  const layersOf = (node: BlockNode): Layer[] => {
    const file = node.drv === 'file' ? node : children(node, 'file').at(0);
    if (file?.drv !== 'file' || children(node, 'data-file').length > 0) return [];
    return [{ path: file.file, format: node.drv }, ...children(node, 'backing').flatMap(layersOf)];
  };

  return blocks.map(({ device: id, qdev = '', inserted, ...block }) => {
    // QEMU calls a drive that has no device removable too.
    const removable = block.removable && qdev !== '';
    if (!inserted) return { id, qdev, removable, files: [], sources: [], layers: [] };
    const [top] = named(inserted['node-name']);
    const isOverlay = children(top, 'file').some(
      ({ file }) => TEMPORARY_FILE.test(file) && !existsSync(file),
    );
    const [image] = isOverlay ? children(top, 'backing') : [top];
    const sources = sourcesOf(image);
    return {
      id,
      qdev,
      removable,
      medium: { filename: image.file, format: image.drv, readOnly: top.ro },
      files: [...new Set(sources.filter(({ kind }) => kind === 'file').map(({ path }) => path))].sort(),
      sources,
      layers: layersOf(image),
      image: imageOf(image),
      overlay: isOverlay && !top.ro ? imageOf(top) : undefined,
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
    throw new Error(`QEMU could not copy a disk: ${job.error}`);
  }
}

/** Copies one node to another, with or without what its backing file holds. One of them is `image`. */
async function copy(
  qmp: Qmp,
  image: object,
  device: string,
  target: string,
  sync: 'top' | 'full',
): Promise<void> {
  await qmp('blockdev-add', { ...image, 'node-name': COPY, 'read-only': device === COPY });
  // Before a load, QEMU opens every node inactive.
  for (const name of [device, target]) await qmp('blockdev-set-active', { 'node-name': name, active: true });
  await runJob(qmp, 'blockdev-backup', { device, target, sync, 'auto-dismiss': false }).finally(() =>
    qmp('blockdev-del', { 'node-name': COPY }),
  );
}

/** Writes all that the guest would read from an image to a new sparse file. */
export async function writeContents(qmp: Qmp, { node, size }: Image, filename: string): Promise<void> {
  writeFileSync(filename, '');
  truncateSync(filename, size);
  await copy(
    qmp,
    { driver: 'file', filename, discard: 'unmap', 'detect-zeroes': 'unmap' },
    node,
    COPY,
    'full',
  );
}

/** Writes an overlay to a new qcow2 file. */
export async function writeOverlay(qmp: Qmp, { node, size }: Image, filename: string): Promise<void> {
  const file = { driver: 'file', filename };
  writeFileSync(filename, '');
  await runJob(qmp, 'blockdev-create', { options: { driver: 'qcow2', file, size } });
  await copy(qmp, { driver: 'qcow2', file }, node, COPY, 'top');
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
  await copy(qmp, { driver: 'qcow2', file }, COPY, node, 'top');
}
