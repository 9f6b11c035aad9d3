import { createServer, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Older output is forgotten beyond this, so a chatty guest cannot fill memory. */
const MAX_KEPT = 4 << 20;
const DRAIN_MS = 1000;

/** A socket that QEMU connects to, such as a serial port, read as text. */
export class Port {
  /** All output so far, with carriage returns left out. */
  text = '';
  onData?: (bytes: Buffer) => void;
  private cursor = 0;
  private socket?: Socket;
  private unsent: Buffer[] = [];
  private ended?: string;
  private readonly server: Server;
  private readonly waiters = new Set<() => void>();

  constructor(readonly path: string) {
    this.server = createServer((socket) => {
      this.socket = socket;
      socket.on('error', () => {}).on('data', (bytes) => this.take(bytes));
      for (const bytes of this.unsent.splice(0)) socket.write(bytes);
    }).listen(path);
  }

  write(data: string | Buffer): void {
    if (this.socket) this.socket.write(data);
    else this.unsent.push(Buffer.from(data));
  }

  /** Whether `expect` would find a match at once. */
  holds(pattern: RegExp): boolean {
    return new RegExp(pattern).test(this.text.slice(this.cursor));
  }

  /** Waits for a match in the output that no earlier call has passed. Its `input` is that output. */
  expect(pattern: RegExp, timeoutMs: number, what = String(pattern)): Promise<RegExpExecArray> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => check(`${timeoutMs / 1000} s passed`), timeoutMs);
      const check = (failure = this.ended): void => {
        const match = new RegExp(pattern).exec(this.text.slice(this.cursor));
        if (!match && failure === undefined) return;
        clearTimeout(timer);
        this.waiters.delete(check);
        if (!match) return reject(new Error(`${failure} while waiting for ${what}`));
        this.cursor += match.index + match[0].length;
        resolve(match);
      };
      this.waiters.add(check);
      check();
    });
  }

  /** Resolves when all has been read that a QEMU wrote before it ended. */
  async drain(): Promise<void> {
    const { socket } = this;
    if (!socket || socket.closed) return;
    // A child of QEMU's may hold its end open.
    await Promise.race([
      new Promise((resolve) => socket.once('close', resolve)),
      sleep(DRAIN_MS, null, { ref: false }),
    ]);
  }

  /** Fails whatever still waits, giving this reason. */
  close(reason: string): void {
    this.ended ??= reason;
    this.server.close();
    this.socket?.destroy();
    this.waiters.forEach((check) => check());
  }

  private take(bytes: Buffer): void {
    this.onData?.(bytes);
    this.text += bytes.toString('latin1').replaceAll('\r', '');
    if (this.text.length > 2 * MAX_KEPT) {
      this.cursor = Math.max(0, this.cursor - (this.text.length - MAX_KEPT));
      this.text = this.text.slice(-MAX_KEPT);
    }
    this.waiters.forEach((check) => check());
  }
}
