import { join } from 'node:path';
import type { Adapter } from '../../../server/adapter/adapter.ts';
import { shellWord } from '../../qemu/arguments.ts';
import type { Outcome } from '../../shell.ts';
import { LINUX_TIME, consoleArguments, type Booted } from './boot.ts';
import { GrowingFile } from '../growing-file.ts';
import { INBOX_SIZE, PAGE, writeInbox } from './inbox.ts';
import { InstructionLog } from './instruction-log.ts';
import { LinuxPace } from './pace.ts';
import { GuestEnded, type Lockstep } from '../lockstep.ts';
import { TimedMachine, type TimedOptions } from '../timed-machine.ts';
import type { Waits } from '../waits.ts';

/** A guest that prints more is ended. */
const MAX_CONSOLE = 16 << 20;
/** ACPI's state of suspend to RAM, and the port of PM1a_CNT, which enters it. */
const S3 = 3;
const SLEEP_PORT = 0x604;

export interface LinuxOptions extends Omit<TimedOptions, 'added' | 'virtualTime' | 'serialPath'> {
  consolePath: string;
}

/** The built-in Linux on a card, both in virtual time. */
export class LinuxGuest {
  readonly adapter: Adapter;
  readonly waits: Waits;
  readonly lockstep: Lockstep;
  private consoleText = '';
  private answer = '';
  private commandRuns = false;

  private constructor(
    readonly timed: TimedMachine,
    readonly from: Booted,
    readonly pace: LinuxPace,
    readonly instructions: InstructionLog,
    private readonly consoleFile: GrowingFile,
  ) {
    this.adapter = timed.adapter;
    this.waits = timed.waits;
    this.lockstep = timed.lockstep as Lockstep;
    const { sleep } = from.symbols;
    if (sleep) this.lockstep.processor.breakAt(sleep, () => this.takeOverSleep());
  }

  /** With no `from`, it starts as it was booted, before it has seen the card. */
  static async start(booted: Booted, options: LinuxOptions): Promise<LinuxGuest> {
    const consoleFile = new GrowingFile(options.consolePath);
    let instructions!: InstructionLog;
    let pace!: LinuxPace;
    const timed = await TimedMachine.start({
      ...options,
      from: options.from ?? { machine: booted.file, time: 0 },
      added(folder) {
        instructions = new InstructionLog(join(folder, 'instructions'), booted);
        return [...consoleArguments(consoleFile.path), ...instructions.qemuArguments];
      },
      virtualTime: {
        instructionTime: LINUX_TIME,
        bits: booted.bits,
        pace: (processor) => (pace = new LinuxPace(processor, booted.symbols)),
      },
    });
    return new LinuxGuest(timed, booted, pace, instructions, consoleFile);
  }

  /** What the kernel has printed since the restore. */
  get console(): string {
    this.consoleText += this.consoleFile.read();
    if (this.consoleText.length > MAX_CONSOLE)
      this.waits.abort(new GuestEnded(`it has printed over ${MAX_CONSOLE >> 20} MiB on its console`));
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
      if (!outcome) throw new GuestEnded(`it hangs while it is given ${path}`);
      if (outcome.status !== 0) throw new Error(`cannot give the guest ${path}: ${outcome.output}`);
    }
  }

  async close(): Promise<void> {
    await this.timed.close();
    this.consoleFile.close();
    this.instructions.close();
  }

  /**
   * If the guest made the write that suspends it, a race between QEMU's threads would decide whether its clock
   * jumps as at a stop. So the monitor makes that write, an instant earlier.
   */
  private async takeOverSleep(): Promise<void> {
    const { lockstep } = this;
    const [state, value] = await Promise.all([0, 1].map((index) => lockstep.processor.argument(index)));
    if (Number(state & 0xffn) === S3) lockstep.command = `o /h ${SLEEP_PORT} ${value & 0xffffn}`;
  }

  private async hand(command: string, data: Buffer, seconds: number): Promise<Outcome | undefined> {
    const { lockstep, timed, waits } = this;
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
    timed.send('\n');
    const end = (): RegExpExecArray | null =>
      /@@end (\d+)\n$/.exec((this.answer += timed.serial.read()).slice(-20));
    const [last, status] = ((await waits.until(end, seconds)) && end()) || [];
    if (!last) return undefined;
    const output = Buffer.from(this.answer.slice(0, -last.length), 'latin1').toString();
    this.answer = '';
    this.commandRuns = false;
    return { status: Number(status), output };
  }
}
