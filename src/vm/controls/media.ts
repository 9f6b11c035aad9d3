/** The drives whose medium can be changed, and the images that go into them. */
import { constants, createWriteStream } from 'node:fs';
import { access, readdir, stat } from 'node:fs/promises';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { UsageError } from '../../host/errors.ts';
import { isOn, propertiesOf } from '../../host/properties.ts';
import { makeScratch, type Scratch } from '../../host/scratch.ts';
import { printable } from '../../observe/capture/packet.ts';
import { MAX_UPLOAD_MIB, type DriveStatus } from '../../server/control/machine.ts';
import type { CommandLine } from '../qemu/command-line.ts';
import { changeMedium, listDrives, type Drive } from '../qemu/drives.ts';
import type { Qmp } from '../qemu/qmp.ts';

const IMAGE_NAME = /^[^.].*\.(img|ima|iso|cdr|flp|vfd|dsk|raw|360|720|144|288)$/i;
const OTHER_FORMAT = /\.(qcow2?|qed|vmdk|vdi|vhdx?|dmg|imd|td0|86f|imz)$/i;
const MAX_IMAGES = 1000;
const MAX_FLOPPY_MIB = 4;

/** A -blockdev has no name, so its device's stands in. */
export const nameOf = ({ id, qdev }: Drive): string => id || qdev;

/** The last part of its image's path. QEMU's own name for a medium may be JSON, with whole paths in it. */
export function imageIn({ medium, sources }: Drive): string {
  const source = sources.find(({ path }) => path === medium?.filename) ?? sources.at(0);
  return source && source.kind !== 'remote' ? basename(resolve(source.path)) : 'an image that is no file';
}

/** A link could lead anywhere, and a guest that shares the folder could have made it. */
export async function imagesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile() && IMAGE_NAME.test(entry.name))
    .map(({ name }) => name)
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .slice(0, MAX_IMAGES);
}

export interface Upload extends Scratch {
  name: string;
}

export async function receive(name: string, size: number, bytes: AsyncIterable<Buffer>): Promise<Upload> {
  if (!(size <= MAX_UPLOAD_MIB * 2 ** 20))
    throw new UsageError(`an upload may have at most ${MAX_UPLOAD_MIB} MiB; use --images for a larger image`);
  const { path: folder, remove } = makeScratch({ bytes: size });
  const path = join(folder, 'upload');
  await pipeline(bytes, createWriteStream(path)).catch(({ code }: NodeJS.ErrnoException) => {
    remove();
    throw new Error(`the upload broke off (${code}); try again`);
  });
  return { name, path, remove };
}

/** Its messages name an image by its last part only, since the page shows them. */
export class Media {
  private uploads: Upload[] = [];

  constructor(
    private readonly qmp: Qmp,
    private readonly line: CommandLine,
  ) {}

  async status(): Promise<DriveStatus[]> {
    return (await this.drives()).map((drive) => ({
      name: nameOf(drive),
      medium: drive.medium && printable(this.uploadIn(drive)?.name ?? imageIn(drive)),
      readOnly: drive.medium?.readOnly,
    }));
  }

  async eject(name: string): Promise<void> {
    await changeMedium(this.qmp, await this.find(name), undefined);
    await this.removeUnusedUploads();
  }

  /** An upload is write-protected, since what the guest wrote to it would be lost. */
  async insert(name: string, image: string | Upload): Promise<void> {
    const isUpload = typeof image !== 'string';
    const [path, label] = isUpload ? [image.path, image.name] : [image, basename(image)];
    if (isUpload) this.uploads.push(image);
    const refuse = (why: string): never => {
      throw new UsageError(printable(`cannot insert ${JSON.stringify(label)}: ${why}`));
    };
    try {
      const drive = await this.find(name);
      const type = String(await this.qmp('qom-get', { path: drive.qdev, property: 'type' }));
      if (!isAbsolute(path)) refuse('give its whole path');
      if (OTHER_FORMAT.test(label)) refuse('a drive takes only raw images and ISOs; convert it to one');
      const file = await stat(path).catch(({ code }: NodeJS.ErrnoException) =>
        refuse(`${code}; check its name`),
      );
      if (file.isFile() ? file.size === 0 : !file.isBlockDevice()) refuse('it is empty, or is no file');
      if (type === 'floppy' && file.size > MAX_FLOPPY_MIB << 20)
        refuse(`a floppy has at most ${MAX_FLOPPY_MIB} MiB; choose a CD drive`);
      // Root may write to anything, so the mode counts too.
      const isWritable =
        (file.mode & 0o222) !== 0 &&
        (await access(path, constants.W_OK).then(
          () => true,
          () => false,
        ));
      const readOnly = isUpload || type.endsWith('-cd') || !isWritable || this.isProtected(drive, type);
      // Never probed: a guest could write a header that names any file of the host's as a backing file.
      await changeMedium(this.qmp, drive, { filename: path, format: 'raw', readOnly }).catch(
        ({ message }: Error) =>
          refuse(
            / lock/.test(message)
              ? 'another drive or program has it; eject it there'
              : message.replaceAll(path, label),
          ),
      );
    } finally {
      await this.removeUnusedUploads();
    }
  }

  async refuseUploads(): Promise<void> {
    if (this.uploads.length === 0) return;
    const drive = (await this.drives()).find((one) => this.uploadIn(one));
    if (drive)
      throw new Error(
        `${nameOf(drive)} holds an upload, which ends with this run; eject it first, and upload it again after the resume`,
      );
  }

  /** QEMU forgets -snapshot, snapshot=on and readonly=on at a change of medium. */
  private isProtected({ id }: Drive, type: string): boolean {
    const protects = (properties: Map<string, string>): boolean =>
      (properties.has('id') ? properties.get('id') === id : properties.get('if') === type) &&
      ['snapshot', 'readonly', 'read-only'].some((key) => isOn(properties.get(key)));
    return (
      this.line.has('snapshot') ||
      this.line
        .values('drive')
        .map((text) => propertiesOf(text))
        .some(protects)
    );
  }

  private async drives(): Promise<Drive[]> {
    return (await listDrives(this.qmp)).filter(({ removable }) => removable);
  }

  private async find(name: string): Promise<Drive> {
    const drives = await this.drives();
    const drive = drives.find((one) => nameOf(one) === name);
    if (drive) return drive;
    const cure =
      drives.length > 0 ? `use ${drives.map(nameOf).join(' or ')}` : 'give QEMU one, as with -cdrom';
    throw new UsageError(`there is no drive ${JSON.stringify(name)} whose medium can be changed; ${cure}`);
  }

  private uploadIn({ files }: Drive): Upload | undefined {
    return this.uploads.find(({ path }) => files.includes(path));
  }

  private async removeUnusedUploads(): Promise<void> {
    const used = (await this.drives()).flatMap((drive) => this.uploadIn(drive) ?? []);
    for (const upload of this.uploads) if (!used.includes(upload)) upload.remove();
    this.uploads = used;
  }
}
