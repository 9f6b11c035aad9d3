/** The file of a saved machine: a header, QEMU's data, attachments, disks, the description, and the description's length. */
import {
  createReadStream,
  existsSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { rename, type FileHandle } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { Packr } from 'msgpackr';
import { safeParse } from 'valibot';
import { BLOCK, copyData, digestFile } from '../../host/file-digest.ts';
import { withConfigs } from './arguments.ts';
import { DESCRIPTION, type Description, type Extent } from './description.ts';
import { withFile } from './host-files.ts';
import { linksOf, locate, pathsOf } from './locate.ts';

const MAGIC = 'thunderlan saved machine\n';
const VERSION = 2;
const Header = { VERSION: 32, SIZE: 40, DIGEST: 48, DISKS_START: 80, DISKS_END: 88 };
/** The size of the header. */
export const QEMU_OFFSET = 64 << 10;
const MAX_DESCRIPTION = 256 << 20;

/** Room for the description, which a disk's copy must leave. */
const RESERVE = 4 << 20;

const codec = new Packr({ useRecords: false, structuredClone: false });

/** Where the disks' copies lie. Each has its own digest, so a resume that needs none reads none. */
type Disks = [start: number, end: number];

/** Its paths are spelt for this process, wherever its files are by now. */
export interface SavedMachine extends Description {
  path: string;
  /** Its paths as they were spelt at the save. */
  spellings: string[];
  /** QEMU's data ends before this offset. */
  streamEnd: number;
  /** A file to load QEMU's data from in its place, at the same offset. */
  stream?: string;
}

async function headerFor(file: FileHandle, [start, end]: Disks, version = VERSION): Promise<Buffer> {
  const header = Buffer.alloc(QEMU_OFFSET);
  header.write(MAGIC);
  header.writeUInt32LE(version, Header.VERSION);
  header.writeBigUInt64LE(BigInt((await file.stat()).size), Header.SIZE);
  header.writeBigUInt64LE(BigInt(start), Header.DISKS_START);
  header.writeBigUInt64LE(BigInt(end), Header.DISKS_END);
  const digest = await digestFile(file, [
    [QEMU_OFFSET, start],
    [Math.max(QEMU_OFFSET, end), Infinity],
  ]);
  digest.copy(header, Header.DIGEST);
  return header;
}

async function readExtent(file: FileHandle, { offset, size }: Extent): Promise<Buffer> {
  return (await file.read(Buffer.alloc(size), 0, size, offset)).buffer;
}

/** A saved machine in the making. It lies in a private folder beside its target until it is whole. */
export class Draft {
  readonly folder: string;
  readonly path: string;
  private readonly target: string;
  private disks: Disks = [0, 0];

  constructor(target: string) {
    this.target = existsSync(target) ? realpathSync(target) : target;
    if (statSync(this.target, { throwIfNoEntry: false })?.isFile() === false)
      throw new Error('it is not a plain file; choose another name');
    this.folder = mkdtempSync(join(dirname(this.target), '.thunderlan-save-'));
    this.path = join(this.folder, 'machine');
    writeFileSync(this.path, '', { mode: 0o600 });
  }

  /** Appends bytes, or the contents of a file. */
  attach(source: Buffer | string): Promise<Extent> {
    return withFile(this.path, 'a', async (file) => {
      const { size: offset } = await file.stat();
      for await (const chunk of typeof source === 'string' ? createReadStream(source) : [source])
        await file.appendFile(chunk as Buffer);
      return { offset, size: (await file.stat()).size - offset };
    });
  }

  /** Appends a sparse copy of a disk, or nothing if that fails. These come after all other attachments. */
  attachDisk(path: string): Promise<Extent> {
    const whole = (bytes: number): number => Math.ceil(bytes / BLOCK) * BLOCK;
    return withFile(this.path, 'r+', async (file) => {
      const [before, { size }] = [(await file.stat()).size, statSync(path)];
      const offset = whole(before);
      const end = offset + whole(size);
      try {
        await withFile(path, 'r', (disk) => copyData(disk, 0, size, file, offset));
        await file.truncate(end);
        await withFile(this.path, 'a', (tail) => tail.appendFile(Buffer.alloc(RESERVE)));
      } catch (error) {
        await file.truncate(before);
        throw error;
      }
      await file.truncate(end);
      this.disks = [this.disks[0] || offset, end];
      return { offset, size };
    });
  }

  async finish(description: Description): Promise<void> {
    const savedIn = realpathSync(dirname(this.target));
    const packed = codec.pack({ ...description, savedIn, links: linksOf(description) });
    const length = Buffer.alloc(4);
    length.writeUInt32LE(packed.length);
    await this.attach(Buffer.concat([packed, length]));
    await withFile(this.path, 'r+', async (file) => {
      await file.write(await headerFor(file, this.disks), 0, QEMU_OFFSET, 0);
      await file.sync();
    });
    await rename(this.path, this.target);
    // The machine is about to end, so the new name must be on the disk too. Not every file system can promise that.
    await withFile(dirname(this.target), 'r', (folder) => folder.sync()).catch(() => {});
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}

async function readDescription(
  file: FileHandle,
  refuse: (why: string) => Error,
): Promise<Description & { streamEnd: number }> {
  const { size } = await file.stat();
  const header = await readExtent(file, { offset: 0, size: QEMU_OFFSET });
  if (size === 0 || !MAGIC.startsWith(header.toString('latin1', 0, Math.min(size, MAGIC.length))))
    throw refuse('is not a saved machine; name a file that "thunderlan ctl save" wrote');
  const version = header.readUInt32LE(Header.VERSION);
  if (version > VERSION)
    throw refuse(
      `has version ${version} of the format, and this release reads up to ${VERSION}; upgrade thunderlan`,
    );
  const written = Number(header.readBigUInt64LE(Header.SIZE));
  if (size < Math.max(written, QEMU_OFFSET))
    throw refuse(`is cut short at ${size} bytes; copy it again, or use an earlier save`);
  const damaged = refuse('is damaged; copy it again, or use an earlier save');
  const [start, end] = [Header.DISKS_START, Header.DISKS_END].map((at) => Number(header.readBigUInt64LE(at)));
  if (version === 0 || start > end || end > size) throw damaged;
  if (!header.equals(await headerFor(file, [start, end], version))) throw damaged;
  try {
    const length = (await readExtent(file, { offset: size - 4, size: 4 })).readUInt32LE();
    const extent = { offset: size - 4 - length, size: Math.min(length, MAX_DESCRIPTION) };
    const { success, output } = safeParse(DESCRIPTION, codec.unpack(await readExtent(file, extent)));
    if (success) return { ...output, streamEnd: start || size };
  } catch {
    // It is no MessagePack.
  }
  throw damaged;
}

/** Refuses the file unless it is whole, and finds the machine's other files. */
export async function openSaved(path: string): Promise<SavedMachine> {
  const refuse = (why: string): Error => new Error(`${JSON.stringify(path)} ${why}`);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw refuse('is not a file; name one that "thunderlan ctl save" wrote');
  const description = await withFile(path, 'r', (file) => readDescription(file, refuse)).catch(
    (error: NodeJS.ErrnoException) => {
      throw error.code ? refuse(`cannot be read (${error.code}); only its owner may`) : error;
    },
  );
  const located = withConfigs(locate(description, dirname(realpathSync(path))));
  return { ...description, ...located, path: resolve(path), spellings: pathsOf(description) };
}

export function readAttachment({ path }: SavedMachine, extent: Extent): Promise<Buffer> {
  return withFile(path, 'r', (file) => readExtent(file, extent));
}
