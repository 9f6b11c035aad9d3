import { join } from 'node:path';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Log } from '../../server/adapter/log.ts';
import type { Settings } from '../../server/adapter/settings.ts';
import type { AdapterState } from '../../server/adapter/state.ts';
import { startCard } from '../../server/control/start.ts';
import { makeScratch } from '../../host/scratch.ts';
import { cardArguments, shellWord } from '../qemu/arguments.ts';
import type { Emulator } from '../qemu/emulator.ts';
import { readMachine, writeMachine } from '../qemu/migration.ts';
import { lowerLine, repeatConfigWrites } from '../qemu/pci-config.ts';
import type { Outcome } from '../shell.ts';
import type { Booted } from './boot.ts';
import { CountedMachine } from './counted-machine.ts';
import { HangWatch } from './hang-watch.ts';
import { INBOX_SIZE, PAGE, writeInbox } from './inbox.ts';
import { InstructionLog } from './instruction-log.ts';
import { Lockstep } from './lockstep.ts';
import { Processor } from './processor.ts';
import { VirtualClock } from './virtual-clock.ts';
import { Waits } from './waits.ts';

const CARD = { id: 'card', addr: '2' };
const HANG_UP_MS = 10_000;
/** A guest that prints more is ended. */
const MAX_CONSOLE = 16 << 20;

/** A guest to start from: one that has only booted, or one that `save` wrote. */
export interface Snapshot extends Booted {
  card?: AdapterState;
  /** The guest's clock, in microseconds. */
  time?: number;
}

export interface LockstepOptions {
  emulator: Emulator;
  /** As at the boot. */
  qemuArgs: string[];
  settings: Settings;
  log: Log;
  consolePath: string;
  /** Keeps the terminal's Ctrl-C from QEMU, so that it is a debugger's alone. */
  detached?: boolean;
}

/** Linux on a card, both in virtual time. */
export class LockstepGuest {
  readonly waits: Waits;
  /** Told whenever the guest has stopped, and whenever it waits for the answer to a register access. */
  onStop?: () => void;
  onAccess?: () => void;
  /** Makes what a wait throws once the guest has crashed, turned itself off or hung. */
  describeEnd = (how: string): Error => new Error(how);
  private consoleText = '';
  private answer = '';
  private commandRuns = false;
  private closing = false;
  private readonly hangWatch: HangWatch;

  private constructor(
    readonly adapter: Adapter,
    readonly machine: CountedMachine,
    readonly lockstep: Lockstep,
    readonly instructions: InstructionLog,
    readonly from: Snapshot,
    private readonly removeScratch: () => void,
  ) {
    const { clock } = lockstep;
    this.waits = new Waits({ now: () => clock.now(), advance: () => this.advance() });
    this.hangWatch = new HangWatch(lockstep, machine.pid, (how) => {
      this.onAccess?.();
      this.waits.abort(this.describeEnd(how));
      void machine.kill();
    });
    clock.onAccess = () => {
      this.onAccess?.();
      this.hangWatch.countAccess();
    };
  }

  static async restore(from: Snapshot, options: LockstepOptions): Promise<LockstepGuest> {
    const { emulator, qemuArgs, settings, log, consolePath } = options;
    const scratch = makeScratch();
    const socket = join(scratch.path, 'card');
    const clock = new VirtualClock(from.card?.time);
    // Time stands still until the guest runs, however QEMU sizes the card up.
    let running = false;
    const timing = {
      now: () => clock.now(),
      alarm: clock.alarm.bind(clock),
      access: () => running && clock.access(),
    };
    const adapter = await startCard({ ...settings, clock: timing }, socket, log, () => {}).catch(
      (error: unknown) => {
        scratch.remove();
        throw error;
      },
    );
    // From its first poll on, the line is signalled at no other time.
    adapter.server.pollInterrupt();
    const instructions = new InstructionLog(join(scratch.path, 'instructions'), from);
    const own = [...cardArguments(socket, CARD), ...instructions.qemuArguments, '-incoming', 'defer'];
    const machine = new CountedMachine(emulator, [...qemuArgs, ...own], scratch.path, {
      consolePath,
      detached: options.detached,
    });
    try {
      await readMachine(machine.qmp, from.file);
      if (from.card) {
        adapter.restore(from.card);
        await repeatConfigWrites(machine.qmp, CARD.id, adapter.card.snapshot().config);
      }
      const processor = new Processor(await machine.connectGdb(), from.bits);
      const lockstep = new Lockstep(machine, processor, adapter, clock, from.symbols, from.time ?? 0);
      await lockstep.begin();
      running = true;
      return new LockstepGuest(adapter, machine, lockstep, instructions, from, scratch.remove);
    } catch (error) {
      await machine.kill();
      await adapter.close();
      machine.closeFiles();
      instructions.close();
      scratch.remove();
      throw error;
    }
  }

  /** What the kernel has printed since the restore. */
  get console(): string {
    this.consoleText += this.machine.console.read();
    if (this.consoleText.length > MAX_CONSOLE)
      this.waits.abort(this.describeEnd(`it has printed over ${MAX_CONSOLE >> 20} MiB on its console`));
    return this.consoleText;
  }

  /** Runs a shell command. Undefined if it has not ended in time. */
  attempt(command: string, seconds: number): Promise<Outcome | undefined> {
    return this.hand(command, Buffer.of(), seconds);
  }

  /** Makes a file in the guest. */
  async put(path: string, content: Buffer, seconds: number): Promise<void> {
    const file = shellWord(path);
    for (let at = 0; at < content.length; at += INBOX_SIZE - PAGE) {
      const part = content.subarray(at, at + INBOX_SIZE - PAGE);
      const copy = `dd if=/inbox bs=${PAGE} skip=1 count=${part.length} iflag=count_bytes ${at > 0 ? '>>' : '>'}${file}`;
      const outcome = await this.hand(copy, part, seconds);
      if (!outcome) throw this.describeEnd(`it hangs while it is given ${path}`);
      if (outcome.status !== 0) throw new Error(`cannot give the guest ${path}: ${outcome.output}`);
    }
  }

  /** The guest must be idle, and cannot go on afterwards. */
  async save(file: string): Promise<Snapshot> {
    const { adapter, machine, lockstep } = this;
    const card = adapter.save();
    const time = lockstep.guestClock.now;
    await lockstep.processor.gdb.ping();
    await lowerLine(machine.qmp, CARD.id, adapter.card.snapshot().config);
    await writeMachine(machine.qmp, file);
    return { ...this.from, file, card, time };
  }

  /** Ends QEMU. What it left can still be read. */
  async stop(): Promise<void> {
    this.closing = true;
    this.hangWatch.stop();
    this.waits.abort(new Error('the guest was ended'));
    await this.machine.kill();
    // The card loses the bus when it learns of this, which every trace must show or none.
    this.adapter.loop.runUntil(() => !this.adapter.server.connected, HANG_UP_MS);
    this.onStop?.();
  }

  async close(): Promise<void> {
    await this.stop();
    await this.adapter.close();
    this.machine.closeFiles();
    this.instructions.close();
    this.removeScratch();
  }

  /** Leaves the guest stopped for a debugger, which may connect to the returned socket. */
  async release(): Promise<string> {
    this.hangWatch.stop();
    this.lockstep.processor.removeBreakpoints();
    await this.lockstep.processor.gdb.close();
    return this.machine.gdbSocket;
  }

  private async hand(command: string, data: Buffer, seconds: number): Promise<Outcome | undefined> {
    const { lockstep, machine, waits } = this;
    const script = Buffer.from(`eval ${shellWord(command)}; exit\n`);
    if (script.length > INBOX_SIZE) throw new Error(`a command may have at most ${INBOX_SIZE} bytes`);
    while (this.commandRuns || lockstep.asleep)
      if (!(await waits.until(() => !this.commandRuns && !lockstep.asleep, seconds))) return undefined;
    this.commandRuns = true;
    writeInbox(
      lockstep.processor.gdb,
      this.from.inbox,
      data.length > 0 ? Buffer.concat([Buffer.concat([script], PAGE), data]) : script,
    );
    machine.ring();
    lockstep.sent();

    const end = (): RegExpExecArray | null =>
      /@@end (\d+)\n$/.exec((this.answer += machine.output.read()).slice(-20));
    const [last, status] = ((await waits.until(end, seconds)) && end()) || [];
    if (!last) return undefined;
    const output = Buffer.from(this.answer.slice(0, -last.length), 'latin1').toString();
    this.answer = '';
    this.commandRuns = false;
    return { status: Number(status), output };
  }

  private async advance(): Promise<void> {
    const { lockstep, machine } = this;
    try {
      await lockstep.advance(() => {
        this.onStop?.();
        this.instructions.discardRead();
      });
    } catch (error) {
      if (this.closing || !(error as Error).message.startsWith('QEMU ended')) throw error;
      await machine.ended;
      if (machine.signal || machine.status !== 0 || machine.messages.includes('terminating on signal'))
        throw new Error(
          `QEMU was ended by ${machine.signal ?? (machine.status === 0 ? 'a signal' : 'an error')}, which is no fault of the driver's: ${machine.messages.trim() || 'see whether the host ran out of memory'}`,
          { cause: error },
        );
      this.onAccess?.();
      throw this.describeEnd(
        /Kernel panic.*/.exec(this.console)?.[0] ?? 'it reset the machine or turned it off',
      );
    }
  }
}
