import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { createRequire } from 'node:module';

/** The path of a program, looked up on PATH unless it has a slash. */
export function findProgram(name: string): string | undefined {
  // Loaded on first use, which keeps the start short.
  const which = createRequire(import.meta.url)('which') as typeof import('which');
  return which.sync(name, { nothrow: true }) ?? undefined;
}

/** Waits for a pipe from us to close. A QEMU that awaits a reply from the card heeds no request to end. */
const WATCHDOG = `read -r _; kill -TERM "$1" || exit
for _ in 1 2 3 4 5 6 7 8 9 10 11 12; do sleep 0.25; kill -0 "$1" || exit; done; kill -KILL "$1"`;

function tie(child: ChildProcess): void {
  if (child.pid === undefined) return;
  const watchdog = spawn('/bin/sh', ['-c', WATCHDOG, 'thunderlan-watchdog', String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  watchdog.on('error', () => {}).unref();
  child.on('exit', () => watchdog.kill('SIGKILL'));
}

/** Starts a program that ends with us, even if we are killed. */
export function spawnTied(command: string, args: string[], options: SpawnOptions): ChildProcess {
  const child = spawn(command, args, options);
  tie(child);
  return child;
}

type RunOptions = Pick<SpawnOptions, 'cwd' | 'env' | 'timeout'>;

export interface Captured {
  /** Null if a signal ended it. */
  status: number | null;
  output: string;
  errors: string;
}

/** Runs a program to its end. It fails only if the program cannot be started. */
export async function captureProgram(
  command: string,
  args: string[],
  options: RunOptions = {},
): Promise<Captured> {
  // Slow to load, and `serve` seldom needs it.
  const { execa } = await import('execa');
  const child = execa(command, args, {
    ...options,
    extendEnv: false,
    stdin: 'ignore',
    stripFinalNewline: false,
    reject: false,
    cleanup: false,
  });
  tie(child);
  const { exitCode, stdout, stderr, originalMessage } = await child;
  if (child.pid === undefined) throw new Error(`cannot run ${command}: ${originalMessage}`);
  return { status: exitCode ?? null, output: stdout, errors: stderr };
}

/** Runs a program to its end and returns its output. A failure carries its last words, and all of them as its cause. */
export async function runProgram(command: string, args: string[], options: RunOptions = {}): Promise<string> {
  const { status, output, errors } = await captureProgram(command, args, options);
  if (status === 0) return output;
  throw new Error(`${command} failed: ${errors.trim().split('\n').slice(-3).join(' ')}`, { cause: errors });
}
