import { posix } from 'node:path';

const DIRECTORY = 0o040755;
const EXECUTABLE = 0o100755;
const SYMLINK = 0o120777;

/** An archive in the "newc" format that Linux unpacks as its first file system. */
export class Cpio {
  private readonly chunks: Buffer[] = [];
  private readonly directories = new Set(['.']);

  directory(path: string): void {
    if (this.directories.has(path)) return;
    this.directories.add(path);
    this.add(path, DIRECTORY, Buffer.alloc(0));
  }

  file(path: string, content: string | Uint8Array): void {
    this.add(path, EXECUTABLE, Buffer.from(content));
  }

  symlink(path: string, target: string): void {
    this.add(path, SYMLINK, Buffer.from(target));
  }

  finish(): Buffer {
    this.add('TRAILER!!!', 0, Buffer.alloc(0));
    return Buffer.concat(this.chunks);
  }

  private add(path: string, mode: number, data: Buffer): void {
    this.directory(posix.dirname(path));
    const name = Buffer.from(`${path}\0`);
    // Inode, mode, owner, group, links, time, size, four device numbers, name size, checksum.
    const fields = [this.chunks.length + 1, mode, 0, 0, 1, 0, data.length, 0, 0, 0, 0, name.length, 0];
    const header = `070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}`;
    for (const part of [Buffer.concat([Buffer.from(header), name]), data])
      this.chunks.push(part, Buffer.alloc(-part.length & 3));
  }
}
