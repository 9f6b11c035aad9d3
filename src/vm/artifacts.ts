import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { UsageError } from '../host/errors.ts';
import { createLog, type Log } from '../server/adapter/log.ts';
import type { CardOptions } from '../server/adapter/settings.ts';

/** The folder in which one guest leaves its trace, capture, console and log. */
export class Artifacts {
  readonly folder: string;
  readonly trace: string;
  readonly capture: string;
  readonly console: string;
  /** For the cards. What it is told goes into the folder, if that is kept. */
  readonly log: Log = createLog('info', (line) => (this.logged += line));
  private logged = '';

  /** Makes a new folder in `parent`. A recording that the user has named stays where they want it. */
  constructor(parent: string, { trace, pcap }: Pick<CardOptions, 'trace' | 'pcap'> = {}) {
    try {
      mkdirSync(parent, { recursive: true });
      this.folder = mkdtempSync(join(resolve(parent), 'guest-'));
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      throw new UsageError(
        `cannot keep artifacts in ${JSON.stringify(parent)} (${code}); set artifacts to a writable folder with free space`,
        { cause },
      );
    }
    this.trace = trace ?? join(this.folder, 'card.trace');
    this.capture = pcap ?? join(this.folder, 'frames.pcapng');
    // An empty file is not held back until the run has started, so that a failure to start is recorded too.
    if (trace === undefined) writeFileSync(this.trace, '');
    if (pcap === undefined) writeFileSync(this.capture, '');
    this.console = join(this.folder, 'console.txt');
  }

  /** Writes the log, and the console unless QEMU has written that itself. */
  keep(consoleText?: string): void {
    if (!existsSync(this.folder)) return;
    if (consoleText !== undefined) writeFileSync(this.console, consoleText, 'latin1');
    writeFileSync(join(this.folder, 'log.jsonl'), this.logged);
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
