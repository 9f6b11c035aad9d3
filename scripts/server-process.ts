import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { askCard } from '../src/server/control/socket.ts';
import type { Status } from '../src/server/control/status.ts';
import { makeScratch } from '../src/host/scratch.ts';
import { spawnTied } from '../src/host/spawn.ts';

export const ROOT = dirname(createRequire(import.meta.url).resolve('thunderlan/package.json'));
export const CLI = join(ROOT, 'dist/src/cli/main.js');

/** `thunderlan serve` in a process of its own, so that its use of the machine can be measured. */
export class ServerProcess {
  readonly scratch = makeScratch();
  readonly socket = join(this.scratch.path, 'card');
  readonly controlPath = join(this.scratch.path, 'control');
  readonly child: ChildProcess;
  readonly exited: Promise<unknown>;
  stdout = '';
  stderr = '';

  private constructor(args: string[], control: boolean, wrapper: string[], cli: string) {
    const [program, ...all] = [
      ...wrapper,
      process.execPath,
      cli,
      'serve',
      '--socket',
      this.socket,
      ...(control ? ['--control', this.controlPath] : []),
      ...args,
    ];
    this.child = spawnTied(program, all, {
      cwd: this.scratch.path,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.child.stdout?.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.exited = once(this.child, 'close');
  }

  /** Relative paths among the arguments are in `scratch`. A `wrapper` is a command that runs the server. */
  static async start(
    args: string[] = [],
    control = true,
    wrapper: string[] = [],
    cli = CLI,
  ): Promise<ServerProcess> {
    const server = new ServerProcess(args, control, wrapper, cli);
    await Promise.race([once(server.child.stdout ?? server.child, 'data'), server.exited]);
    if (server.stdout === '') throw new Error(`the server did not start: ${server.stderr}`);
    return server;
  }

  control(...words: string[]): Promise<Status> {
    return askCard(this.controlPath, words);
  }

  /** Of all its threads. */
  get cpuSeconds(): number {
    const tasks = readdirSync(this.proc('task'));
    return (
      tasks.reduce(
        (sum, task) => sum + parseInt(readFileSync(this.proc(`task/${task}/schedstat`), 'utf8')),
        0,
      ) / 1e9
    );
  }

  /** Resident memory without the guest's RAM, which is shared. */
  get residentMb(): number {
    const sizes = [...readFileSync(this.proc('status'), 'utf8').matchAll(/^Rss(?:Anon|File):\s*(\d+)/gm)];
    return (sizes.reduce((sum, [, kib]) => sum + Number(kib), 0) * 1024) / 1e6;
  }

  get descriptors(): number {
    return readdirSync(this.proc('fd')).length;
  }

  get sharedMappings(): number {
    return readFileSync(this.proc('maps'), 'utf8').match(/memfd:/g)?.length ?? 0;
  }

  async stop(): Promise<void> {
    this.child.kill();
    await this.exited;
    this.scratch.remove();
  }

  private proc(name: string): string {
    return `/proc/${this.child.pid}/${name}`;
  }
}
