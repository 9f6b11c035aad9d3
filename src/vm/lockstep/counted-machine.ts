import type { ChildProcess } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { spawnTied } from '../../host/spawn.ts';
import { machineArguments, optionValue } from '../qemu/arguments.ts';
import type { Emulator } from '../qemu/emulator.ts';
import { GdbStub } from '../qemu/gdb.ts';
import { SAVE_AT_BREAKPOINT } from '../qemu/migration.ts';
import { Port } from '../qemu/port.ts';
import { qmpOn, type Qmp } from '../qemu/qmp.ts';
import { GrowingFile } from './growing-file.ts';

/** An instruction takes 4 ns, idle time is skipped, and nothing of the host's clock or randomness gets in. */
// prettier-ignore
const VIRTUAL_TIME = [
  '-accel', 'tcg', '-icount', 'shift=2,sleep=off', '-rtc', 'base=2020-01-01,clock=vm', '-seed', '1', '-S',
];
const MAX_MESSAGES = 10_000;

/** A QEMU whose clock counts its guest's instructions. It starts stopped. */
export class CountedMachine {
  readonly qmp: Qmp;
  /** The first serial port, and what the guest writes to the second. */
  readonly console: GrowingFile;
  readonly output: GrowingFile;
  readonly gdbSocket: string;
  /** Resolves once QEMU has ended. */
  readonly ended: Promise<void>;
  /** What QEMU itself has printed. */
  messages = '';
  /** Told when the guest suspends to RAM, which the gdb stub does not report. */
  onSuspend?: () => void;
  private readonly child: ChildProcess;

  /** Its sockets go into `folder`. */
  constructor(
    emulator: Emulator,
    args: string[],
    folder: string,
    { consolePath = join(folder, 'console'), detached = false } = {},
  ) {
    const monitor = new Port(join(folder, 'monitor'));
    this.qmp = qmpOn(monitor, (event) => event === 'SUSPEND' && this.onSuspend?.());
    this.console = new GrowingFile(consolePath);
    this.output = new GrowingFile(join(folder, 'output'));
    this.gdbSocket = join(folder, 'gdb');
    // prettier-ignore
    const own = [
      '-chardev', `file,id=console,path=${optionValue(consolePath)}`, '-serial', 'chardev:console',
      '-chardev', 'stdio,id=shell,signal=off', '-serial', 'chardev:shell',
      '-chardev', `socket,id=monitor,path=${optionValue(monitor.path)}`, '-qmp', 'chardev:monitor',
      '-chardev', `socket,id=gdb,path=${optionValue(this.gdbSocket)},server=on,wait=off`, '-gdb', 'chardev:gdb',
      '-display', 'none', '-vga', 'none', '-no-reboot', ...VIRTUAL_TIME, ...SAVE_AT_BREAKPOINT,
    ];
    const output = openSync(this.output.path, 'a');
    this.child = spawnTied(
      emulator.command,
      [...emulator.args, ...args, ...machineArguments(args, false), ...own],
      { env: emulator.env, stdio: ['pipe', output, 'pipe'], detached },
    );
    closeSync(output);
    this.child.stdin?.on('error', () => {});
    this.child.stderr
      ?.setEncoding('utf8')
      .on('data', (text: string) => (this.messages = (this.messages + text).slice(-MAX_MESSAGES)));
    this.child.on('error', (error) => (this.messages += error.message));
    this.ended = new Promise((resolve) => {
      this.child.on('close', () => {
        monitor.close(`QEMU ended${this.messages && ` (${this.messages.trim()})`}`);
        resolve();
      });
    });
  }

  get pid(): number {
    return this.child.pid ?? 0;
  }

  /** The signal that ended QEMU, if one did. */
  get signal(): string | undefined {
    return this.child.signalCode ?? undefined;
  }

  get status(): number | null {
    return this.child.exitCode;
  }

  async connectGdb(): Promise<GdbStub> {
    // The stub's socket exists once the monitor answers.
    await this.qmp('query-status');
    return GdbStub.connect(this.gdbSocket);
  }

  /** Sends one byte to the second serial port. Only while the guest is stopped does it come at a known time. */
  ring(): void {
    this.child.stdin?.write('\n');
  }

  kill(): Promise<void> {
    this.child.kill('SIGKILL');
    return this.ended;
  }

  /** Call once, after it has ended and its files have been read. */
  closeFiles(): void {
    this.console.close();
    this.output.close();
  }
}
