import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Progress } from '../host/progress.ts';
import { makeScratch } from '../host/scratch.ts';
import { spawnTied } from '../host/spawn.ts';
import { COMMAND_LOOP } from '../guest/linux/command-loop.ts';
import { ensureKernel, quickImage } from '../guest/linux/kernel.ts';
import { machineArguments, optionValue } from './qemu/arguments.ts';
import { ensureEmulator, hasKvm, type Emulator } from './qemu/emulator.ts';
import { askMachineType, refuseUnusableIommu } from './qemu/machine-type.ts';
import { optionRomArguments } from './qemu/option-rom.ts';
import { Port } from './qemu/port.ts';
import { qmpOn, shutdownReason, type Qmp } from './qemu/qmp.ts';
import { Screen } from './qemu/screen.ts';
import { withSnapshot } from './qemu/snapshot.ts';
import { specOf, type MachineOptions, type MachineSpec } from './machine-spec.ts';
import type { SavedLab } from './saved/description.ts';
import type { Draft } from './saved/file.ts';
import { Shell, type Outcome } from './shell.ts';

export const DEFAULT_TIMEOUT_MS = 120_000;
/** The timer check fails by chance on a busy host, and would panic the kernel. */
const KERNEL_ARGUMENTS = 'console=ttyS0 loglevel=5 panic=-1 no_timer_check';

interface Launch extends Pick<MachineOptions, 'qemu' | 'snapshot'> {
  /** More of QEMU's arguments, which are no part of the spec. */
  added?: string[];
  /** How far a resumed guest's shell had got. */
  shell?: SavedLab['shell'];
}

async function bootArguments(
  { args, builtIn }: MachineSpec,
  scratch: string,
  progress: Progress,
): Promise<string[]> {
  if (!builtIn) return optionRomArguments(args);
  const kernel = await ensureKernel(builtIn.kernel, progress);
  const initramfs = join(scratch, 'initramfs');
  writeFileSync(initramfs, builtIn.initramfs);
  const image = builtIn.quickBoot ? await quickImage(kernel) : kernel.image;
  return [
    '-vga',
    'none',
    '-kernel',
    image,
    '-initrd',
    initramfs,
    '-append',
    `${KERNEL_ARGUMENTS} ${builtIn.append}`,
  ];
}

/** A running QEMU with no display: its console and screen, a shell in it, and its monitor. */
export class Machine {
  readonly console: Port;
  readonly screen: Screen;
  /** Resolves once QEMU has ended and its files are gone. */
  readonly ended: Promise<void>;
  readonly qmp: Qmp;
  private readonly shell: Shell;
  private readonly child: ChildProcess;
  private shellReady?: Promise<void>;
  private shellIsUp = false;
  private readonly started: Promise<unknown>;
  /** What QEMU itself has printed. */
  messages = '';
  /** How QEMU ended, once it has. */
  exit?: { status: number | null; signal: string | null; reason?: string };

  private constructor(
    readonly spec: MachineSpec,
    emulator: Emulator,
    args: string[],
    scratch: ReturnType<typeof makeScratch>,
    shell?: SavedLab['shell'],
  ) {
    const ports = ['console', 'monitor', 'commands'].map((name) => new Port(join(scratch.path, name)));
    const [console, monitor, commands] = ports;
    this.console = console;
    this.qmp = qmpOn(monitor);
    this.screen = new Screen(this.qmp, scratch.path);
    this.shell = new Shell(spec.builtIn ? commands : console, shell?.commands);
    if (shell?.ready) {
      this.shellIsUp = true;
      this.shellReady = Promise.resolve();
    }
    const own = [
      ...ports.flatMap(({ path }, i) => ['-chardev', `socket,id=port${i},path=${optionValue(path)}`]),
      ...[
        '-serial',
        'chardev:port0',
        '-serial',
        'chardev:port2',
        '-qmp',
        'chardev:port1',
        '-display',
        'none',
      ],
    ];
    const all = [...emulator.args, ...args, ...own];
    this.child = spawnTied(emulator.command, all, { env: emulator.env, stdio: ['ignore', 'ignore', 'pipe'] });
    this.child.stderr
      ?.setEncoding('utf8')
      .on('data', (text: string) => (this.messages = (this.messages + text).slice(-10_000)));
    this.child.on('error', (error) => (this.messages += error.message));
    this.ended = new Promise((resolve) => {
      this.child.on('close', (status, signal) => {
        this.exit = { status, signal, reason: shutdownReason(monitor) };
        for (const port of ports) port.close(`QEMU ended${this.lastWords}`);
        scratch.remove();
        resolve();
      });
    });
    (this.started = this.qmp('query-status')).catch(() => {});
  }

  /** Fetches what is missing and starts QEMU. It does not wait for the guest. */
  static async start(options: MachineOptions, progress: Progress): Promise<Machine> {
    return Machine.launch(await specOf(options, progress), options, progress);
  }

  static async launch(
    spec: MachineSpec,
    { qemu, snapshot, added = [], shell }: Launch,
    progress: Progress,
  ): Promise<Machine> {
    const emulator = await ensureEmulator(qemu, progress);
    const type = await askMachineType(emulator, spec.args);
    refuseUnusableIommu(spec.args, type);
    const scratch = makeScratch({ bytes: (spec.builtIn?.initramfs.length ?? 0) + (1 << 20) });
    try {
      const args = [
        ...(snapshot ? withSnapshot(spec.args, scratch.path) : spec.args),
        ...(await bootArguments(spec, scratch.path, progress)),
        ...machineArguments(spec.args, hasKvm(), type?.defaultRam),
        ...added,
      ];
      return new Machine(spec, emulator, args, scratch, shell);
    } catch (error) {
      scratch.remove();
      throw error;
    }
  }

  private get lastWords(): string {
    return this.messages && ` (${this.messages.trim()})`;
  }

  /** Throws if QEMU did not start, or has failed since. */
  async checkHealth(): Promise<void> {
    await this.started.catch((cause: unknown) => {
      throw new Error(`QEMU did not start${this.lastWords}; check its arguments`, { cause });
    });
    const { status, signal } = this.exit ?? {};
    // A test may kill it on purpose. It handles the other signals that ask it to end.
    if (status || (signal && signal !== 'SIGKILL')) throw new Error(`QEMU failed${this.lastWords}`);
  }

  /** What a save needs besides QEMU's data. */
  async describe(draft: Draft): Promise<SavedLab> {
    const { builtIn } = this.spec;
    return {
      shell: { ready: this.shellIsUp || this.shell.announced, commands: this.shell.count },
      builtIn: builtIn && { ...builtIn, initramfs: await draft.attach(builtIn.initramfs) },
    };
  }

  /** Runs a shell command. A guest that is not ours must be at a shell prompt on its console by the first one. */
  async attempt(command: string, timeoutMs = DEFAULT_TIMEOUT_MS): Promise<Outcome> {
    if (!this.shellReady && !this.spec.builtIn) this.console.write(`stty -echo; ${COMMAND_LOOP}\n`);
    await (this.shellReady ??= this.shell.ready(Math.max(DEFAULT_TIMEOUT_MS, timeoutMs)));
    this.shellIsUp = true;
    return this.shell.run(command, timeoutMs);
  }

  /** Returns a command's output, trimmed, and throws if it fails. */
  async run(command: string, timeoutMs?: number): Promise<string> {
    const { status, output } = await this.attempt(command, timeoutMs);
    if (status !== 0)
      throw new Error(`${JSON.stringify(command)} ended with status ${status}: ${output.trim()}`);
    return output.trim();
  }

  /** Presses the reset button. */
  async reset(): Promise<void> {
    await this.qmp('system_reset');
    this.shellReady = undefined;
    this.shellIsUp = false;
  }

  kill(): Promise<void> {
    this.child.kill('SIGKILL');
    return this.ended;
  }
}
