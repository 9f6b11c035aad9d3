import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import { createLog, type Log } from '../../server/adapter/log.ts';
import type { Settings } from '../../server/adapter/settings.ts';
import { Machine, type Launch } from '../machine.ts';
import { optionValue } from '../qemu/arguments.ts';
import { addBlockers } from '../qemu/blockers.ts';
import { GdbStub } from '../qemu/gdb.ts';
import { SAVE_AT_BREAKPOINT, readMachine } from '../qemu/migration.ts';
import { openSaved, type SavedMachine } from '../saved/file.ts';
import { DISK_ARGUMENTS } from './disks.ts';
import { GrowingFile } from './growing-file.ts';
import { HostTime } from './host-time.ts';
import { GuestEnded, Lockstep } from './lockstep.ts';
import type { Pace } from './pace.ts';
import { Processor } from './processor.ts';
import { VirtualClock } from './virtual-clock.ts';
import { Waits } from './waits.ts';

const HANG_UP_MS = 10_000;

/** A machine to go on from, and its time in microseconds. A path names one with no card, in QEMU's own format. */
export interface Snapshot {
  machine: SavedMachine | string;
  time: number;
}

export interface VirtualTime {
  /** In nanoseconds, and a power of two. */
  instructionTime: number;
  bits: 32 | 64;
  pace(processor: Processor): Pace;
}

export interface TimedOptions extends Pick<Launch, 'emulator' | 'args' | 'detached'> {
  /** More of QEMU's arguments, whose files go into this folder. Serial ports among them come before ours. */
  added(folder: string): string[];
  card?: Settings;
  log?: Log;
  from?: Snapshot;
  /** Left out, the machine runs freely, by the host's clock. */
  virtualTime?: VirtualTime;
  /** Where the output of our serial port goes. */
  serialPath?: string;
}

/** Idle time is skipped, and nothing of the host's clock or randomness gets in. */
function lockstepArguments({ instructionTime }: VirtualTime, gdbSocket: string): string[] {
  // prettier-ignore
  return [
    '-icount', `shift=${Math.log2(instructionTime)},sleep=off`, '-rtc', 'base=2020-01-01,clock=vm', '-seed', '1',
    '-chardev', `socket,id=gdb,path=${optionValue(gdbSocket)},server=on,wait=off`, '-gdb', 'chardev:gdb',
    ...DISK_ARGUMENTS, ...SAVE_AT_BREAKPOINT,
  ];
}

/** A machine that is waited for in its own time: in lockstep with its card if it can be, or else by the host's clock. */
export class TimedMachine {
  readonly waits: Waits;
  private closing = false;

  private constructor(
    readonly machine: Machine,
    /** What the guest has written to our serial port. */
    readonly serial: GrowingFile,
    readonly lockstep: Lockstep | undefined,
  ) {
    this.waits = new Waits(lockstep ?? new HostTime(machine.qemu, this.adapter), (error) =>
      this.explain(error),
    );
  }

  static async start(options: TimedOptions): Promise<TimedMachine> {
    const { card, from, virtualTime, log = createLog('silent') } = options;
    const saved = typeof from?.machine === 'object' ? from.machine : undefined;
    const clock = new VirtualClock((saved?.cards[0].state as { time: number } | undefined)?.time);
    const cards = card ? [{ ...card, clock: virtualTime && clock }] : [];
    const machine = await Machine.create({ cards, log, progress: () => {} });
    const server = machine.cards.at(0)?.adapter.server;
    const pollInterrupt = (): boolean => server?.pollInterrupt() ?? false;
    // From its first poll on, the line is signalled at no other time.
    if (virtualTime) pollInterrupt();
    const serial = new GrowingFile(options.serialPath ?? join(machine.folder, 'serial'));
    const output = openSync(serial.path, 'a');
    const gdbSocket = join(machine.folder, 'gdb');
    try {
      await machine.start({
        ...options,
        added: [
          ...options.added(machine.folder),
          ...['-chardev', 'stdio,id=thunderlan-serial,signal=off', '-serial', 'chardev:thunderlan-serial'],
          ...['-display', 'none', '-no-reboot'],
          ...(virtualTime ? lockstepArguments(virtualTime, gdbSocket) : []),
        ],
        snapshot: true,
        kvm: !virtualTime,
        from: saved ?? (from && 'defer'),
        stopped: virtualTime !== undefined,
        saving: card && { atBreakpoint: true },
        stdio: ['pipe', output, 'pipe'],
      });
      const { qemu } = machine;
      if (!(await qemu.started))
        throw new UsageError(`QEMU did not start: ${qemu.messages.trim() || 'it gave no reason'}`);
      if (typeof from?.machine === 'string')
        await readMachine(qemu.qmp, from.machine).then(() => addBlockers(qemu.qmp));
      if (!virtualTime) return new TimedMachine(machine, serial, undefined);
      const processor = new Processor(await GdbStub.connect(gdbSocket), virtualTime.bits);
      const pace = virtualTime.pace(processor);
      const lockstep = await Lockstep.begin({
        qemu,
        processor,
        clock,
        pace,
        pollInterrupt,
        time: from?.time,
      });
      return new TimedMachine(machine, serial, lockstep);
    } catch (error) {
      await machine.close();
      serial.close();
      throw error;
    } finally {
      closeSync(output);
    }
  }

  get adapter(): Adapter {
    return this.machine.cards[0].adapter;
  }

  /** Sends bytes to our serial port. In lockstep, they come at a known time only if its receiver has room. */
  send(bytes: string | Buffer): void {
    this.machine.qemu.child.stdin?.write(bytes);
    this.waits.sent();
  }

  /** The guest cannot go on afterwards. */
  async save(file: string): Promise<Snapshot> {
    await this.lockstep?.processor.gdb.ping();
    await this.machine.save(file);
    return { machine: await openSaved(file), time: this.lockstep?.hpet.now ?? 0 };
  }

  /** Ends QEMU. What it left can still be read. */
  async stop(): Promise<void> {
    this.closing = true;
    this.waits.abort(new Error('the guest was ended'));
    await this.machine.qemu.kill();
    // The card loses the bus when it learns of this, which every trace must show or none.
    for (const { adapter } of this.machine.cards)
      adapter.loop.runUntil(() => !adapter.server.connected, HANG_UP_MS);
  }

  async close(): Promise<void> {
    await this.stop();
    await this.machine.close();
    this.serial.close();
  }

  private async explain(error: Error): Promise<Error> {
    if (this.closing || !error.message.startsWith('QEMU ended')) return error;
    const { qemu } = this.machine;
    const { signal, status } = await qemu.ended;
    if (!signal && status === 0 && !qemu.messages.includes('terminating on signal'))
      return new GuestEnded('it reset the machine or turned it off');
    return new Error(
      `QEMU was ended by ${signal ?? (status === 0 ? 'a signal' : 'an error')}, which is no fault of the driver's: ${qemu.messages.trim() || 'see whether the host ran out of memory'}`,
      { cause: error },
    );
  }
}
