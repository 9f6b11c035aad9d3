import { join } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { checkOptions, type Settings } from '../../server/adapter/settings.ts';
import { Artifacts } from '../../vm/artifacts.ts';
import { adopt } from '../../vm/lockstep/adopt.ts';
import { BlockLog } from '../../vm/lockstep/block-log.ts';
import { Hpet } from '../../vm/lockstep/hpet.ts';
import { apicArguments, obstacleTo } from '../../vm/lockstep/obstacles.ts';
import { AdaptivePace } from '../../vm/lockstep/pace.ts';
import { TimedMachine, type Snapshot } from '../../vm/lockstep/timed-machine.ts';
import { CommandLine } from '../../vm/qemu/command-line.ts';
import type { Emulator } from '../../vm/qemu/emulator.ts';
import { optionRomArguments } from '../../vm/qemu/option-rom.ts';
import { resumedSettings } from '../../vm/saved/cards.ts';
import type { SavedMachine } from '../../vm/saved/file.ts';
import { inMode } from '../../vm/saved/mode.ts';
import { Failure } from '../api/failure.ts';
import { describeLimits, type Limits } from '../api/limits.ts';
import type { Symbols } from '../instrument/symbols.ts';
import type { System } from './description.ts';
import type { GuestOptions, Guests, Recordings, Start } from './guest.ts';
import { learnQueues } from './learn-limits.ts';
import { OwnGuest, type Earlier, type Saved } from './own-guest.ts';
import type { SuiteScenario } from './suite-scenario.ts';

/** In nanoseconds: a fast 486. */
const INSTRUCTION_TIME = 32;
/** It is there for DHCP alone, and lets nothing out. */
const NETWORK = 'user,restrict=on,ipv6=off';
const SERIAL_PORTS = [0x3f8, 0x2f8, 0x3e8, 0x2e8];
const ON_STDIO = /^(mon:)?stdio$/;

/** A serial port on standard output becomes ours, which is the console. */
function withoutStdio(args: string[]): string[] {
  const isOption = (i: number): boolean =>
    /^--?(serial|monitor)$/.test(args[i]) && ON_STDIO.test(args[i + 1]);
  return args.filter((_, i) => !isOption(i) && !isOption(i - 1));
}

export interface GivenSystem {
  system: System;
  /** All of QEMU's arguments. */
  args: string[];
  saved?: SavedMachine;
  symbols?: Symbols;
}

/** A user's own system. It runs in lockstep unless its machine cannot. */
export class OwnSystems implements Guests<Saved> {
  private obstacle?: string;
  private flushed = false;
  private resumed?: Snapshot;
  private readonly weakenings: Set<string>;
  private saves = 0;

  private constructor(
    readonly options: GuestOptions,
    readonly system: System,
    readonly symbols: Symbols | undefined,
    private readonly args: string[],
    private readonly emulator: Emulator,
    private readonly scratch: string,
  ) {
    this.obstacle = options.hostClock ? 'that was asked for' : obstacleTo(emulator, args);
    this.weakenings = new Set(describeLimits(system.limits ?? {}, 'declared'));
  }

  static async prepare(
    options: GuestOptions,
    { system, args, saved, symbols }: GivenSystem,
    emulator: Emulator,
    scratch: string,
  ): Promise<OwnSystems> {
    const systems = new OwnSystems(options, system, symbols, withoutStdio(args), emulator, scratch);
    if (saved) await systems.resume(saved);
    return systems;
  }

  /** The host's timing may fail a scenario that the driver would pass. */
  get tries(): number {
    return this.obstacle ? 2 : 1;
  }

  get board(): string {
    return this.settings({}, {}, this.resumed).card.board.name;
  }

  get whyNotReproducible(): string | undefined {
    if (this.obstacle) return `the guest runs by the host's clock, since ${this.obstacle}`;
    return this.flushed ? "the guest has flushed a disk, which ends by the host's clock" : undefined;
  }

  get weakened(): string[] {
    return [...this.weakenings].sort();
  }

  weaken(...effects: string[]): void {
    for (const effect of effects) this.weakenings.add(effect);
  }

  refusal(scenario: SuiteScenario): string | undefined {
    const { boot = {}, steps = [] } = scenario;
    if ('shell' in scenario) return 'it needs a shell, which only the built-in Linux guest has';
    if (boot.parameters ?? boot.append) return 'it needs options that only the built-in Linux guest has';
    const missing = [...steps, ...(boot.down ? (['down'] as const) : [])].find((step) => !this.system[step]);
    if (missing) return `it needs a --system with the step ${missing}`;
    if (boot.board === undefined) return undefined;
    if (this.options.board !== undefined || this.resumed)
      return 'it has a board of its own, and one was chosen';
    return this.system.boards?.includes(boot.board)
      ? undefined
      : `it needs a --system with ${boot.board} among its boards`;
  }

  sharedStart({ boot: { board } = {} }: SuiteScenario): { name: string; start: Start } {
    const other = board === this.board ? undefined : board;
    return { name: other ? `boot-${other}` : 'boot', start: { boot: { board: other } } };
  }

  async open(start: Start, recordings: Recordings, saved?: Saved, earlier?: Earlier): Promise<OwnGuest> {
    const artifacts = new Artifacts(this.options.artifacts, recordings);
    try {
      const { timed, log } = await this.launch(start, saved?.snapshot ?? this.resumed, artifacts);
      void timed.machine.qemu.ended.then(() => (this.flushed ||= timed.lockstep?.disks.flushed ?? false));
      const port = SERIAL_PORTS[new CommandLine(this.args).values('serial').length];
      const reopen = (ended: Earlier): Promise<OwnGuest> => this.open(start, recordings, saved, ended);
      const file = join(this.scratch, `guest-${this.saves++}`);
      return new OwnGuest(this, timed, {
        start,
        saved,
        artifacts,
        port,
        file,
        resumed: this.resumed !== undefined,
        log,
        earlier,
        reopen,
      });
    } catch (error) {
      artifacts.remove();
      throw error;
    }
  }

  /** Tries the stack's queues on a guest of its own. Whatever goes wrong there, the scenarios will meet again. */
  async learn(start: Start, saved: Saved): Promise<Limits> {
    const guest = await this.open(start, {}, saved);
    const learnt: Limits = {};
    try {
      await guest.begin();
      await learnQueues(guest.bench, this.system.limits ?? {}, learnt);
    } catch (error) {
      if (!(guest.explain(error) instanceof Failure)) throw error;
    } finally {
      await guest.close();
      guest.artifacts.remove();
    }
    this.weaken(...describeLimits(learnt, 'learnt'));
    return learnt;
  }

  private settings({ boot }: Start, recordings: Recordings, from: Snapshot | undefined): Settings {
    const { options, system } = this;
    const card = { ...options, trace: undefined, pcap: undefined, ...recordings, netdev: NETWORK };
    if (typeof from?.machine === 'object') return resumedSettings(from.machine, [card], false)[0];
    return checkOptions({ ...card, board: boot?.board ?? options.board ?? system.boards?.[0] });
  }

  private async launch(
    start: Start,
    from: Snapshot | undefined,
    artifacts?: Artifacts,
  ): Promise<{ timed: TimedMachine; log: BlockLog }> {
    const { options, system, args, emulator } = this;
    const instructionTime = options.instructionTime ?? system.instructionTime ?? INSTRUCTION_TIME;
    const pace = (): AdaptivePace => new AdaptivePace(instructionTime, from === undefined);
    // The test API gives its machines one more serial port, which is part of their state.
    const hasLab = typeof this.resumed?.machine === 'object' && this.resumed.machine.lab;
    const index = new CommandLine(args).values('serial').length + 1;
    const added = [
      ...optionRomArguments(args),
      ...(this.obstacle || this.resumed ? [] : apicArguments(args)),
      ...(hasLab ? ['-device', `isa-serial,index=${index}`] : []),
    ];
    let log!: BlockLog;
    const timed = await TimedMachine.start({
      emulator,
      args,
      added: (folder) => [...added, ...(log = new BlockLog(join(folder, 'blocks'))).qemuArguments],
      detached: options.debug !== undefined,
      card: this.settings(start, { trace: artifacts?.trace, pcap: artifacts?.capture }, from),
      log: options.log ?? artifacts?.log,
      from,
      virtualTime: this.obstacle ? undefined : { instructionTime, bits: 32, pace },
      serialPath: artifacts?.console,
    });
    void timed.machine.qemu.ended.then(() => log.close());
    return { timed, log };
  }

  /** A machine that has booted without lockstep may be unfit for it, which only a trial shows. */
  private async resume(given: SavedMachine): Promise<void> {
    const saved = await inMode(given, this.options.mode ?? 'faithful');
    this.resumed = { machine: saved, time: 0 };
    if (/^486/.test(new CommandLine(this.args).values('cpu').at(-1) ?? '') && !/apic/.test(this.args.join()))
      this.obstacle ??= 'it was saved with no APIC, which -cpu 486,apic=on would give it';
    if (this.obstacle) return;
    const adopted = await adopt(saved, join(this.scratch, 'adopted'));
    const trial = await this.launch({}, adopted).then(
      ({ timed }) => timed,
      (error: Error) => {
        if (error instanceof UsageError) throw error;
        this.obstacle = `it does not load in virtual time (${error.message})`;
      },
    );
    if (trial?.lockstep && (await Hpet.isTaken(trial.lockstep.processor.gdb)))
      this.obstacle = 'its system uses the timers of the HPET';
    await trial?.close();
    if (!this.obstacle) this.resumed = adopted;
  }
}
