import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { CLI, ServerProcess } from '../../scripts/server-process.ts';

/** Starts a program that ends with the test. */
export function start([program, ...args]: string[], options: SpawnOptions = {}) {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  onTestFinished(async () => {
    const timer = setTimeout(() => child.kill('SIGKILL'), 1000);
    child.kill();
    await ended.finally(() => clearTimeout(timer));
  });
  return { child, output, ended };
}

export const cli = (...args: string[]) => [process.execPath, CLI, ...args];
export const thunderlan = (...args: string[]) => start(cli(...args)).ended;

/** Returns the output of a program that must succeed. */
export async function succeed(command: string[], options?: SpawnOptions) {
  const { status, stdout, stderr } = await start(command, options).ended;
  if (status !== 0) throw new Error(`${command.join(' ')} ended with ${status}: ${stdout}${stderr}`);
  return stdout;
}

export async function startServer(args: string[] = [], wrapper?: string[]) {
  const server = await ServerProcess.start(args, true, wrapper);
  onTestFinished(() => server.stop());
  return server;
}

/** A network and mount namespace of the test's own. Returns the words that run a command in it. */
export async function namespace(setUp = 'true') {
  const script = `PATH=$PATH:/usr/sbin:/sbin; ip link set lo up && ${setUp} && echo ready && exec sleep 600`;
  const { child, ended, output } = start([
    'unshare',
    '--map-root-user',
    '--net',
    '--mount',
    'sh',
    '-c',
    script,
  ]);
  await Promise.race([once(child.stdout, 'data'), ended]);
  if (!output.stdout) throw new Error(`cannot make a namespace: ${output.stderr}`);
  const enter = ['nsenter', `--target=${child.pid}`, '--user', '--net', '--mount', '--preserve-credentials'];
  return [...enter, 'env', `PATH=${process.env.PATH}:/usr/sbin:/sbin`];
}
