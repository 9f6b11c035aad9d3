import { once } from 'node:events';
import { accessSync, constants, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream';
import { closeFd } from '../../host/libc.ts';
import type { Log } from '../../host/log.ts';
import { makeScratch } from '../../host/scratch.ts';
import { acceptConnection, listenUnix } from '../../host/unix-socket.ts';
import { quote } from '../../host/option-list.ts';
import { configuration, findSmbd, startSmbd, stopHelper, userName } from './samba.ts';

/** Each is a process. */
const MAX_CONNECTIONS = 16;

/** Serves a folder by SMB: each connection to a private Unix socket gets an smbd of its own. */
export class SharedFolder {
  readonly socket: string;
  private readonly smbd = findSmbd();
  private readonly user = userName();
  private readonly scratch;
  private readonly home: string;
  private readonly listener: number;
  private readonly guests = new Set<Socket>();
  private readonly warned = new Set<string>();

  constructor(
    folder: string,
    private readonly log: Log,
  ) {
    try {
      accessSync(folder, constants.R_OK | constants.X_OK);
    } catch (cause) {
      throw new Error(`smb=${quote(folder)} cannot be read; name a folder that is open to you`, { cause });
    }
    // smb.conf has no quoting, and expands % in a path. So it names neither the folder nor an odd TMPDIR.
    this.scratch = makeScratch({ plain: true });
    this.home = this.scratch.path;
    symlinkSync(resolve(folder), join(this.home, 'share'));
    writeFileSync(join(this.home, 'smb.conf'), configuration(this.home, this.user));
    this.listener = listenUnix((this.socket = join(this.home, 'socket')));
  }

  /** Serves a connection, if one waits. */
  accept(): void {
    const fd = acceptConnection(this.listener);
    if (fd === undefined) return;
    if (this.guests.size >= MAX_CONNECTIONS) {
      closeFd(fd);
      return this.warn(`smb= serves ${MAX_CONNECTIONS} connections at a time, and closes any more`);
    }
    const guest = new Socket({ fd, readable: true, writable: true }).on('error', () => {});
    this.guests.add(guest);
    void this.serve(guest)
      .catch((error: Error) => this.guests.has(guest) && this.warn(`smbd failed: ${error.message}`))
      .finally(() => this.guests.delete(guest.end()));
  }

  close(): void {
    for (const guest of this.guests) guest.destroy();
    this.guests.clear();
    stopHelper(this.home);
    closeFd(this.listener);
    this.scratch.remove();
  }

  private async serve(guest: Socket): Promise<void> {
    const { smbd, socket } = await startSmbd(this.smbd, this.home);
    const ended = once(smbd, 'exit');
    pipeline(guest, socket, guest, () => socket.destroy());
    await ended;
    if (socket.bytesRead === 0 && smbd.exitCode !== 0) throw new Error(this.lastWords());
  }

  private lastWords(): string {
    const log = readFileSync(join(this.home, 'log.smbd'), { encoding: 'utf8', flag: 'a+' });
    return quote(
      log
        .match(/^ +\S.*/gm)
        ?.slice(-3)
        .map((line) => line.trim())
        .join(' ') ?? 'it logged nothing',
    );
  }

  /** Once, since a guest can try again without end. */
  private warn(message: string): void {
    if (!this.warned.has(message)) this.log.warn(message);
    this.warned.add(message);
  }
}
