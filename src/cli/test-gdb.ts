import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../host/errors.ts';
import { findProgram } from '../host/spawn.ts';
import type { DebugTarget } from '../suite/index.ts';
import { progress } from './output.ts';

/** Starts gdb on the user's terminal, attached to a stopped guest. */
export class Debugger {
  /** Ctrl-C is then gdb's. */
  isRunning = false;

  constructor() {
    if (!findProgram('gdb')) throw new UsageError('--gdb needs gdb; install it, or leave --gdb out');
  }

  async run({ socket, module, kernelTree, sections, where }: DebugTarget): Promise<void> {
    const vmlinux = join(kernelTree ?? '', 'vmlinux');
    const placed = sections
      .filter(([name]) => /^[\w.]+$/.test(name))
      .map(([name, address]) => `-s ${name} 0x${address.toString(16)}`);
    const commands = [
      'set confirm off',
      'set print symbol-loading off',
      'set architecture i386:x86-64',
      `add-symbol-file ${JSON.stringify(module)} ${placed.join(' ')}`,
      `target remote ${socket}`,
      'backtrace 5',
    ];
    progress(`The guest stands ${where}. Leave gdb with quit`);
    const args = [
      '-q',
      ...(kernelTree && existsSync(vmlinux) ? [vmlinux] : []),
      ...commands.flatMap((line) => ['-ex', line]),
    ];
    this.isRunning = true;
    // Standard output is for the results.
    await once(spawn('gdb', args, { stdio: ['inherit', process.stderr, 'inherit'] }), 'close');
    this.isRunning = false;
  }
}
