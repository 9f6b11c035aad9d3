import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { UsageError } from '../host/errors.ts';
import { findProgram } from '../host/spawn.ts';
import type { DebugTarget } from '../suite/index.ts';
import { progress } from './output.ts';

const ARCHITECTURES = { 16: 'i8086', 32: 'i386', 64: 'i386:x86-64' };

/** Starts gdb on the user's terminal, attached to a stopped guest. */
export class Debugger {
  /** Ctrl-C is then gdb's. */
  isRunning = false;

  constructor() {
    if (!findProgram('gdb')) throw new UsageError('--gdb needs gdb; install it, or leave --gdb out');
  }

  async run({ socket, bits, program, module, where }: DebugTarget): Promise<void> {
    const placed = module?.sections
      .filter(([name]) => /^[\w.]+$/.test(name))
      .map(([name, address]) => `-s ${name} 0x${address.toString(16)}`);
    const commands = [
      'set confirm off',
      'set print symbol-loading off',
      'set osabi none',
      `set architecture ${ARCHITECTURES[bits]}`,
      ...(module ? [`add-symbol-file ${JSON.stringify(module.path)} ${placed?.join(' ')}`] : []),
      `target remote ${socket}`,
      'display/i $pc',
      ...((module ?? program) ? ['backtrace 5'] : []),
    ];
    progress(`${where}. Leave gdb with quit`);
    const args = ['-q', ...(program ? ['-se', program] : []), ...commands.flatMap((line) => ['-ex', line])];
    this.isRunning = true;
    // Standard output is for the results.
    await once(spawn('gdb', args, { stdio: ['inherit', process.stderr, 'inherit'] }), 'close');
    this.isRunning = false;
  }
}
