import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Progress } from '../host/progress.ts';
import { COMMAND_LOOP } from '../guest/linux/command-loop.ts';
import { ensureKernel, quickImage } from '../guest/linux/kernel.ts';
import { createLog } from '../server/adapter/log.ts';
import { Machine, type Launch } from './machine.ts';
import { roomFor, specOf, type MachineOptions, type MachineSpec } from './machine-spec.ts';
import { optionValue } from './qemu/arguments.ts';
import { ensureEmulator } from './qemu/emulator.ts';
import { optionRomArguments } from './qemu/option-rom.ts';
import { Port } from './qemu/port.ts';
import type { Qmp } from './qemu/qmp.ts';
import { Screen } from './qemu/screen.ts';
import type { SavedLab } from './saved/description.ts';
import type { Draft, SavedMachine } from './saved/file.ts';
import { Shell, type Outcome } from './shell.ts';

export const DEFAULT_TIMEOUT_MS = 120_000;
/** The timer check fails by chance on a busy host, and would panic the kernel. */
const KERNEL_ARGUMENTS = 'console=ttyS0 loglevel=5 panic=-1 no_timer_check';

interface Boot extends Pick<MachineOptions, 'qemu' | 'snapshot'> {
  from?: SavedMachine;
  savable?: boolean;
}

async function bootArguments(
  { args, builtIn }: MachineSpec,
  folder: string,
  progress: Progress,
): Promise<string[]> {
  if (!builtIn) return optionRomArguments(args);
  const kernel = await ensureKernel(builtIn.kernel, progress);
  const initramfs = join(folder, 'initramfs');
  writeFileSync(initramfs, builtIn.initramfs);
  const image = builtIn.quickBoot ? await quickImage(kernel) : kernel.image;
  const append = `${KERNEL_ARGUMENTS} ${builtIn.append}`;
  return ['-vga', 'none', '-kernel', image, '-initrd', initramfs, '-append', append];
}

/** A machine's guest as a program drives it, with no display: by its serial console, a shell and its screen. */
export class HeadlessGuest {
  readonly console: Port;
  readonly screen: Screen;
  readonly qmp: Qmp = (command, parameters) => this.machine.qemu.qmp(command, parameters);
  private readonly commands: Port;
  private readonly shell: Shell;
  private shellReady?: Promise<void>;
  private shellIsUp: boolean;

  private constructor(
    readonly machine: Machine,
    private readonly spec: MachineSpec,
    shell?: SavedLab['shell'],
  ) {
    this.console = new Port(join(machine.folder, 'console'));
    this.commands = new Port(join(machine.folder, 'commands'));
    this.screen = new Screen(this.qmp, machine.folder);
    this.shell = new Shell(spec.builtIn ? this.commands : this.console, shell?.commands);
    this.shellIsUp = shell?.ready ?? false;
    if (this.shellIsUp) this.shellReady = Promise.resolve();
  }

  /** Starts a machine that has no card of its own, but any that `qemuArgs` give. */
  static async start(options: MachineOptions, progress: Progress): Promise<HeadlessGuest> {
    const spec = await specOf(options, progress);
    const machine = await Machine.create({ log: createLog('silent'), progress, bytes: roomFor(spec) });
    return HeadlessGuest.boot(machine, spec, options, progress);
  }

  /** Fetches what is missing and starts the machine. It does not wait for the guest. */
  static async boot(
    machine: Machine,
    spec: MachineSpec,
    { qemu, snapshot, from, savable }: Boot,
    progress: Progress,
  ): Promise<HeadlessGuest> {
    const emulator = await ensureEmulator(qemu, progress);
    const boot = await bootArguments(spec, machine.folder, progress);
    const guest = new HeadlessGuest(machine, spec, from?.lab?.shell);
    const ports = [guest.console, guest.commands];
    const serial = ports.flatMap(({ path }, i) => [
      ...['-chardev', `socket,id=port${i},path=${optionValue(path)}`],
      ...['-serial', `chardev:port${i}`],
    ]);
    const saving: Launch['saving'] = savable ? { describeLab: (draft) => guest.describe(draft) } : undefined;
    const added = [...boot, ...serial, '-display', 'none'];
    const close = (why = ''): void => ports.forEach((port) => port.close(`QEMU ended${why}`));
    await machine
      .start({ emulator, args: spec.args, added, snapshot, from, saving })
      .catch((error: unknown) => {
        close();
        throw error;
      });
    void guest.ended.then(() => close(machine.qemu.lastWords));
    return guest;
  }

  get ended(): Promise<unknown> {
    return this.machine.qemu.ended;
  }

  /** Throws if QEMU did not start, or has failed since. */
  async checkHealth(): Promise<void> {
    const { qemu } = this.machine;
    if (!(await qemu.started)) throw new Error(`QEMU did not start${qemu.lastWords}; check its arguments`);
    if (this.machine.refusal) throw this.machine.refusal;
    const { status, signal } = qemu.exit ?? {};
    // A test may kill it on purpose. It handles the other signals that ask it to end.
    if (status || (signal && signal !== 'SIGKILL')) throw new Error(`QEMU failed${qemu.lastWords}`);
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

  /** Ends the machine, cards and all. */
  kill(): Promise<void> {
    return this.machine.close();
  }

  /** What a save needs besides QEMU's data. */
  private async describe(draft: Draft): Promise<SavedLab> {
    const { builtIn } = this.spec;
    return {
      shell: { ready: this.shellIsUp || this.shell.announced, commands: this.shell.count },
      builtIn: builtIn && { ...builtIn, initramfs: await draft.attach(builtIn.initramfs) },
    };
  }
}
