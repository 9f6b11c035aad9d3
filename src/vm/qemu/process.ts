import { spawnSync, type ChildProcess, type IOType } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Stream } from 'node:stream';
import { spawnTied } from '../../host/spawn.ts';
import { optionValue } from './arguments.ts';
import type { Emulator } from './emulator.ts';
import { Port } from './port.ts';
import { qmpOn, type Qmp } from './qmp.ts';

/** How long QEMU gets to flush its disks once asked to end. */
const GRACE_MS = 10_000;
const MAX_MESSAGES = 10_000;

export interface ProcessOptions {
  /** By default it has no input or output, and its standard error goes to `messages`. */
  stdio?: (IOType | Stream | number)[];
  /** Keeps the terminal's Ctrl-C from it. */
  detached?: boolean;
  /** The same, while it stays a part of the terminal's job. The caller must then end it at those signals. */
  shielded?: boolean;
  /** Leaves it the monitor that it opens unasked, at Ctrl-A C or Ctrl+Alt+2. That can write any file of the host's. */
  defaultMonitor?: boolean;
}

export interface Exit {
  status: number | null;
  signal: string | null;
  /** That of the SHUTDOWN event, such as `guest-shutdown` or `host-signal`. */
  reason?: string;
}

/** With -qmp, QEMU would always drop its default monitor. A config file's monitor does not count. */
function monitorArguments({ path }: Port): string[] {
  writeFileSync(`${path}.cfg`, '[mon]\n  chardev = "thunderlan-qmp"\n  mode = "control"\n');
  return ['-chardev', `socket,id=thunderlan-qmp,path=${optionValue(path)}`, '-readconfig', `${path}.cfg`];
}

/**
 * QEMU ends at these signals even if they were ignored, but leaves them blocked. Only GNU's env from 8.31 on can
 * block them, and it takes any word with `=` for a variable.
 */
function shield(command: string): string[] {
  const env = ['/usr/bin/env', '--block-signal=INT,HUP'];
  return !command.includes('=') && spawnSync(env[0], env.slice(1), { stdio: 'ignore' }).status === 0
    ? env
    : [];
}

/** A running QEMU with a private monitor. It ends with us, even if we are killed. */
export class QemuProcess {
  readonly qmp: Qmp;
  /** QMP's events by name, such as `SUSPEND`, each with its data. */
  readonly events = new EventEmitter();
  readonly child: ChildProcess;
  /** Whether it got as far as making its machine. */
  readonly started: Promise<boolean>;
  /** Resolves once QEMU has ended and all that it wrote has been read. */
  readonly ended: Promise<Exit>;
  /** How it ended, once it has. */
  exit?: Exit;
  /** What QEMU itself has printed. */
  messages = '';

  /** The monitor's socket goes into `folder`. */
  constructor(emulator: Emulator, args: string[], folder: string, options: ProcessOptions = {}) {
    const { stdio = ['ignore', 'ignore', 'pipe'], detached, shielded, defaultMonitor } = options;
    const monitor = new Port(join(folder, 'monitor'));
    const own = [...monitorArguments(monitor), ...(defaultMonitor ? [] : ['-monitor', 'none'])];
    let reason: string | undefined;
    this.qmp = qmpOn(monitor, (event, data) => this.events.emit(event, data));
    this.started = this.qmp('query-status').then(
      () => true,
      () => !this.exit,
    );
    this.events.on('SHUTDOWN', (data: { reason: string }) => (reason = data.reason));

    const { command, env } = emulator;
    const [program, ...words] = [...(shielded ? shield(command) : []), command];
    this.child = spawnTied(program, [...words, ...emulator.args, ...args, ...own], { env, stdio, detached });
    this.child.stdin?.on('error', () => {});
    this.child.stderr
      ?.setEncoding('utf8')
      .on('data', (text: string) => (this.messages = (this.messages + text).slice(-MAX_MESSAGES)));
    this.child.on('error', (error) => (this.messages += error.message));
    this.ended = new Promise<Exit>((resolve) =>
      this.child.on('close', (status, signal) => resolve({ status, signal })),
    ).then(async (exit) => {
      await monitor.drain();
      this.exit = { ...exit, reason };
      monitor.close(`QEMU ended${this.lastWords}`);
      return this.exit;
    });
  }

  /** Its messages in brackets, to end a sentence with. */
  get lastWords(): string {
    return this.messages && ` (${this.messages.trim()})`;
  }

  /** Asks it to end, so that it flushes its disks, and kills it if it does not. */
  end(): Promise<Exit> {
    const timer = setTimeout(() => void this.kill(), GRACE_MS);
    this.child.kill('SIGTERM');
    return this.ended.finally(() => clearTimeout(timer));
  }

  /** Ends it through the monitor, which prints no line about a signal. */
  async quit(): Promise<Exit> {
    await this.qmp('quit').catch(() => this.kill());
    return this.ended;
  }

  kill(): Promise<Exit> {
    this.child.kill('SIGKILL');
    return this.ended;
  }
}
