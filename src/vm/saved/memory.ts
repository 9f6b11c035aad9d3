/** The guest's memory: the files that it may lie in, and how it is written to a save. */
import { closeSync, openSync, statSync } from 'node:fs';
import { findHoles, punchHole } from '../../host/holes.ts';
import { writeMachine } from '../qemu/migration.ts';
import { runState, type Qmp } from '../qemu/qmp.ts';
import { nameOf } from './host-files.ts';

/** A memory-backend-file, which -mem-path makes too. */
export interface MemoryFile {
  id: string;
  path: string;
  /** Whether the guest's writes reach the file. */
  shared: boolean;
  /** QEMU can load nothing into it. */
  rom: boolean;
  /** QEMU empties the file as it ends. */
  discarded: boolean;
}

export async function listMemoryFiles(qmp: Qmp): Promise<MemoryFile[]> {
  const files: MemoryFile[] = [];
  const objects = (await qmp('qom-list', { path: '/objects' })) as { name: string; type: string }[];
  for (const { name: id } of objects.filter(({ type }) => type === 'child<memory-backend-file>')) {
    const [path, shared, rom, discarded] = await Promise.all(
      ['mem-path', 'share', 'rom', 'discard-data'].map((property) =>
        qmp('qom-get', { path: `/objects/${id}`, property }),
      ),
    );
    // In a folder, QEMU makes a file with no name.
    if (statSync(String(path), { throwIfNoEntry: false })?.isDirectory()) continue;
    files.push({
      id,
      path: String(path),
      shared: shared === true,
      rom: rom === 'on',
      discarded: discarded === true,
    });
  }
  return files;
}

/**
 * Writes the machine. QEMU reads every page for that, and merely reading a page of a memfd allocates it. So the
 * holes that its memfds had before are punched again as it goes. `descriptors` are QEMU's, in /proc.
 */
export async function writeMemory(
  qmp: Qmp,
  path: string,
  offset: number,
  files: MemoryFile[],
  descriptors: string[],
): Promise<void> {
  const memfds = descriptors
    .filter((link) => nameOf(link)?.startsWith('/memfd:memory-backend-memfd'))
    .map((link) => openSync(link, 'r+'));
  const holes = memfds.flatMap(findHoles);
  let hasRun = false;
  const release = async (): Promise<void> => {
    hasRun ||= (await runState(qmp)) === 'running';
    // A guest that has run may have filled the holes, and has done so without its cards.
    if (hasRun) await qmp('migrate_cancel');
    else holes.forEach(punchHole);
  };
  // A load leaves out pages of zeros, so a file under a page that the guest has cleared would show through.
  const keepZeros = files.some(({ shared }) => !shared);
  await writeMachine(qmp, path, offset, { keepZeros, meanwhile: release }).finally(() => {
    memfds.forEach((fd) => closeSync(fd));
    if (hasRun) throw new Error('the guest was told to go on in the middle of the save; save again');
  });
}
