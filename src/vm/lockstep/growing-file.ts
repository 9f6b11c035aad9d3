import { closeSync, ftruncateSync, openSync, readSync } from 'node:fs';

const CHUNK = Buffer.alloc(1 << 16);
const MAX_KEPT = 8 << 20;

/** A file that QEMU appends to. Unlike a socket it never makes QEMU wait, and is whole whenever the guest stands. */
export class GrowingFile {
  private readonly fd: number;
  private kept = 0;

  constructor(readonly path: string) {
    this.fd = openSync(path, 'w+');
  }

  /** Hands on what has come since the last call, in pieces that are valid only meanwhile. */
  drain(take: (bytes: Buffer, length: number) => void): void {
    for (let length = CHUNK.length; length === CHUNK.length;) {
      length = readSync(this.fd, CHUNK);
      this.kept += length;
      if (length > 0) take(CHUNK, length);
    }
  }

  /** The same as text, with carriage returns left out. */
  read(): string {
    let text = '';
    this.drain((bytes, length) => (text += bytes.toString('latin1', 0, length)));
    return text.replaceAll('\r', '');
  }

  /** Frees the disk of what has been read. QEMU writes on at its own offset. Call only while the guest stands. */
  discardRead(): void {
    if (this.kept < MAX_KEPT) return;
    ftruncateSync(this.fd, 0);
    this.kept = 0;
  }

  close(): void {
    closeSync(this.fd);
  }
}
