import { asUsage } from '../host/errors.ts';
import type { Progress } from '../host/progress.ts';
import { makeScratch, type Scratch } from '../host/scratch.ts';
import type { Log } from '../server/adapter/log.ts';
import type { Settings } from '../server/adapter/settings.ts';
import { offerSave } from '../server/control/save.ts';
import { closeCards, deviceArguments, startCards, type MachineCard } from './cards.ts';
import { refuseOverwrites, type Files, type FileUses } from './files.ts';
import { machineArguments } from './qemu/arguments.ts';
import { blockerArguments } from './qemu/blockers.ts';
import { CommandLine, configSettings, splitOptions, wordsOf } from './qemu/command-line.ts';
import { hasKvm, type Emulator } from './qemu/emulator.ts';
import { askMachineType, refuseUnusableIommu } from './qemu/machine-type.ts';
import { refuseMissingModules } from './qemu/modules.ts';
import { QemuProcess, type ProcessOptions } from './qemu/process.ts';
import { withSnapshot } from './qemu/snapshot.ts';
import type { SavedMachine } from './saved/file.ts';
import { takeInventory } from './saved/inventory.ts';
import type { Savable } from './saved/save.ts';

export interface Parts {
  cards?: Settings[];
  log: Log;
  progress: Progress;
  /** Where the one card listens for a QEMU that someone else starts. */
  socket?: string;
  /** What else the run reads, so that no output is written over it. */
  inputs?: Files;
  /** The room that the caller's own files need in `folder`. */
  bytes?: number;
}

export interface Launch extends ProcessOptions {
  emulator: Emulator;
  /** The machine, as a save records it. */
  args: string[];
  /** More of QEMU's arguments, which no save records. */
  added?: string[];
  /** No disk is written to. The guest's writes last until it ends. */
  snapshot?: boolean;
  /** `false` forbids KVM. */
  kvm?: boolean;
  /** A saved machine to go on from. With `defer`, QEMU waits for the caller to load one. */
  from?: SavedMachine | 'defer';
  /** Leaves the guest stopped. */
  stopped?: boolean;
  /** Lets `save` and `ctl save` work, and blocks QEMU's own saves, which would leave the cards out. */
  saving?: Pick<Savable, 'describeLab' | 'onSaved' | 'atBreakpoint'>;
}

/** QEMU with its cards. `create` starts the cards, `start` starts QEMU, and `close` ends whatever has started. */
export class Machine {
  cards: MachineCard[] = [];
  /** There is one once `start` has spawned it. */
  qemu!: QemuProcess;
  /** Why QEMU was ended as soon as it had opened its files. */
  refusal?: Error;
  /** A save that failed since the machine was ended during it. */
  lostSave?: Error;
  private launch?: Launch;
  /** What a save needs to know of the start. */
  private origin!: Pick<Savable, 'args' | 'configs' | 'inventory' | 'temporary'>;
  private standIns?: Scratch;
  private closed = false;
  private readonly saves = new Set<Promise<void>>();
  /** Control requests wait for this: a machine cannot be saved before it is there, and a resume would undo them. */
  private becomeReady!: () => void;
  private readonly ready = new Promise<void>((resolve) => (this.becomeReady = resolve));

  private constructor(
    private readonly scratch: Scratch,
    private readonly uses: FileUses,
  ) {}

  static async create({ cards = [], log, progress, socket, inputs, bytes }: Parts): Promise<Machine> {
    const uses = { cards: cards.map(({ options }) => options), inputs, outputs: { '--socket': socket } };
    refuseOverwrites(uses);
    const machine = new Machine(makeScratch({ bytes }), uses);
    const held = cards.map((card) => ({ ...card, holdFiles: socket === undefined }));
    const place = socket === undefined ? { scratch: machine.folder } : { socket };
    try {
      machine.cards = await startCards(held, place, log, progress, machine.ready);
    } catch (error) {
      await machine.close();
      throw error;
    }
    if (socket !== undefined) machine.becomeReady();
    return machine;
  }

  /** A private folder for sockets and other files, which goes with the machine. */
  get folder(): string {
    return this.scratch.path;
  }

  /** Waits for a saved machine to load, but not for QEMU to answer, which may itself be waiting for a client. */
  async start(launch: Launch): Promise<void> {
    const { emulator, added = [], snapshot = false, kvm = true, stopped, saving } = launch;
    let { args, from } = launch;
    let temporary: string[] = [];
    if (typeof from === 'object' && snapshot) {
      const { saved, files, scratch } = await (
        await import('./saved/copies.ts')
      ).withStandIns({ ...from, args });
      if (scratch) [from, args, temporary, this.standIns] = [saved, saved.args, files, scratch];
    }
    refuseMissingModules(emulator, args);
    this.uses.qemuArgs = [...emulator.args, ...args, ...added];
    this.uses.inputs = {
      ...this.uses.inputs,
      '--qemu': emulator.path,
      '--resume': typeof from === 'object' ? from.path : undefined,
    };
    refuseOverwrites(this.uses);
    const type = await askMachineType(emulator, args);
    asUsage(undefined, () => refuseUnusableIommu(args, type));
    // Saving and resuming are loaded on demand, which keeps the start short.
    const resume = typeof from === 'object' && { from, ...(await import('./saved/resume.ts')) };
    const fresh = from ? ['-incoming', 'defer'] : saving ? blockerArguments() : [];
    const opened = resume ? resume.withSavedDisks(args, resume.from, this.folder) : args;
    const configs = splitOptions(args).flatMap((option) =>
      option.name === 'readconfig' ? [configSettings(wordsOf(option))] : [],
    );
    const all = [
      ...(snapshot ? withSnapshot(opened, this.folder) : opened),
      ...added,
      ...asUsage('-m', () => machineArguments([...args, ...added], kvm && hasKvm(), type?.defaultRam)),
      ...(resume ? resume.resumeArguments(resume.from) : fresh),
      ...(stopped ? ['-S'] : []),
      // The cards come last, so that they take no slot that the user's own devices expect.
      ...deviceArguments(this.cards),
    ];
    if (this.closed) throw new Error('the machine was ended before it had started');
    this.launch = launch;
    const qemu = (this.qemu = new QemuProcess(emulator, all, this.folder, launch));
    this.uses.pid = qemu.child.pid;
    if (resume) {
      try {
        await resume.resumeMachine(qemu.qmp, this.cards, resume.from, snapshot);
        refuseOverwrites(this.uses);
        this.releaseFiles();
        if (!stopped && !new CommandLine(args).has('S')) await qemu.qmp('cont');
      } catch (error) {
        await qemu.quit();
        throw error;
      }
    } else void qemu.started.then((started) => this.admit(started));
    if (saving) this.origin = { args, configs, temporary, inventory: takeInventory(qemu.qmp) };
    if (saving) for (const { adapter } of this.cards) offerSave(adapter, (path) => this.save(path));
    this.becomeReady();
  }

  /** Throws if the machine uses this file. `role` names the output that was to go there. */
  checkOutput(role: string, path: string): void {
    refuseOverwrites({ ...this.uses, outputs: { [role]: path } });
  }

  /** Writes the machine and its cards to a file. It then goes on, unless `onSaved` ends it. */
  save(path: string): Promise<void> {
    const { launch, cards } = this;
    if (!launch?.saving) return Promise.reject(new Error('this machine cannot be saved'));
    const machine = {
      qmp: this.qemu.qmp,
      cards,
      ...this.origin,
      ...launch.saving,
    };
    const saving = import('./saved/save.ts')
      .then(({ saveMachine }) => {
        try {
          // Nothing more is read from the file that the machine was resumed from.
          const inputs = { ...this.uses.inputs, '--resume': undefined };
          refuseOverwrites({ ...this.uses, inputs, outputs: { 'the save': path } });
        } catch (cause) {
          const why = 'the machine is using that file or its folder; choose another name';
          throw new Error(`cannot save the machine to ${JSON.stringify(path)}: ${why}`, { cause });
        }
        return saveMachine(machine, path);
      })
      .catch(async (cause: Error) => {
        if ((await machine.qmp('query-status').catch(() => false)) && !this.closed) throw cause;
        throw (this.lostSave = new Error(`the machine has ended, and was not saved: ${cause.message}`, {
          cause,
        }));
      })
      .finally(() => this.saves.delete(saving));
    this.saves.add(saving);
    return saving;
  }

  /** Lets a save that is under way finish, as the last thing that the machine does. */
  async finishSaves(tell?: Progress): Promise<void> {
    this.closed = true;
    if (this.saves.size > 0) tell?.('Waiting for the save to end…');
    await Promise.allSettled(this.saves);
  }

  /** Lets QEMU flush its disks. */
  async shutDown(): Promise<void> {
    await this.finishSaves();
    if (this.launch) await this.qemu.end();
  }

  /** Kills QEMU if it still runs, ends the cards, and removes `folder`. */
  async close(): Promise<void> {
    await Promise.all([this.launch && this.qemu.kill(), this.finishSaves()]);
    await closeCards(this.cards);
    this.standIns?.remove();
    this.scratch.remove();
  }

  /** Only now is it known that the machine runs, and which files QEMU has opened. */
  private admit(answered: boolean): void {
    // It may be told to quit before it has answered us.
    const ranBriefly =
      this.qemu.exit?.status === 0 && this.cards.some(({ adapter }) => adapter.server.requests > 0);
    if (!answered && !ranBriefly) return;
    try {
      refuseOverwrites(this.uses);
      this.releaseFiles();
    } catch (error) {
      this.refusal = error as Error;
      this.qemu.messages += this.refusal.message;
      void this.qemu.quit();
    }
  }

  private releaseFiles(): void {
    for (const { adapter } of this.cards) adapter.releaseFiles();
  }
}
