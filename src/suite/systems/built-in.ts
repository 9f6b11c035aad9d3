import { join } from 'node:path';
import { printable } from '../../observe/capture/packet.ts';
import { DioWatch } from '../../observe/rules/dio-watch.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import { checkOptions } from '../../server/adapter/settings.ts';
import { Artifacts } from '../../vm/artifacts.ts';
import { ensureBooted, type Booted } from '../../vm/lockstep/linux/boot.ts';
import { LinuxGuest } from '../../vm/lockstep/linux/guest.ts';
import { GuestEnded } from '../../vm/lockstep/lockstep.ts';
import type { Snapshot } from '../../vm/lockstep/timed-machine.ts';
import type { Emulator } from '../../vm/qemu/emulator.ts';
import { Bench, Limit } from '../api/bench.ts';
import { Failure, KEEP_RUNNING, Skip, check } from '../api/failure.ts';
import { FarEnd, GUEST_IP, unknownPeer, type Peer } from '../api/far-end.ts';
import type { BlameMemory } from '../instrument/blame.ts';
import { codeTeller } from '../instrument/code-events.ts';
import { GUEST_TOOLS, type Driver } from '../instrument/driver.ts';
import { LeakCounts, type Held } from '../instrument/leak-counts.ts';
import type { Placement } from '../instrument/placement.ts';
import { Reach } from '../instrument/reach.ts';
import type { SourceLines } from '../instrument/source-lines.ts';
import { WatchedDriver } from '../instrument/watched-driver.ts';
import type { NeverHeld } from '../report/types.ts';
import { collectFindings, watchRules, type ConsoleMark } from './findings.ts';
import {
  waitForSeed,
  type GuestOptions,
  type Guests,
  type Observations,
  type Recordings,
  type Start,
  type TestGuest,
} from './guest.ts';
import { Linux } from './linux.ts';
import type { SuiteScenario } from './suite-scenario.ts';

const KERNEL_ARGUMENTS = [
  // The guest sends nothing unasked, and a crash ends it at once.
  'ipv6.disable=1 oops=panic',
  // A driver that is held is no lock-up, and lets other tasks in.
  'nowatchdog rcupdate.rcu_cpu_stall_suppress=1 preempt=full',
  // The usual queue drops what has waited long.
  'sysctl.net.core.default_qdisc=pfifo_fast',
  // Stale memory is not zero, and a write past any object or after its free is seen.
  'init_on_alloc=0 slub_debug=FZP',
  // KASAN would report only once.
  'kasan_multi_shot',
  // For speed under emulation.
  'mitigations=off cryptomgr.notests',
].join(' ');
const CARD_SLOT = '2';
/** A serial port in slot 6, which shares its interrupt line with the card's slot. */
const NEIGHBOUR = ['-chardev', 'null,id=neighbour', '-device', 'pci-serial,chardev=neighbour,addr=6'];
/** Of the driver's in one guest. A reset takes Linux's a hundredth of that. */
const MAX_INSTRUCTIONS = 25_000_000;
/** It is in the group of all hosts alone. */
const NEW_PEER = { ...unknownPeer(GUEST_IP, { groups: 1 }), isNew: false };

/** A guest with the module loaded, and what the suite knew of it. */
interface Saved {
  snapshot: Snapshot;
  placement: Placement;
  blame: BlameMemory;
  peer: Peer;
  held: Held;
  heldWhenDown: Held;
}

/** The built-in Linux, which runs in lockstep. */
export class BuiltInGuests implements Guests<Saved> {
  readonly tries = 1;
  private readonly qemuArgs: string[];
  /** By the further kernel arguments that each was booted with. */
  private readonly boots = new Map<string, Promise<Booted>>();
  private readonly reach = new Reach();
  private saves = 0;

  constructor(
    private readonly options: GuestOptions,
    readonly driver: Driver,
    private readonly emulator: Emulator,
    private readonly scratch: string,
  ) {
    const { memory = '256', smp = 1, qemuArgs = [] } = options;
    this.qemuArgs = ['-m', memory, '-smp', String(smp), ...qemuArgs, ...NEIGHBOUR];
  }

  get board(): string {
    return checkOptions(this.options).card.board.name;
  }

  get whyNotReproducible(): string | undefined {
    return (this.options.smp ?? 1) > 1 ? 'the guest has several processors' : undefined;
  }

  get neverHeld(): NeverHeld[] {
    return this.reach.neverHeld(this.driver.code.functions);
  }

  refusal({ boot }: SuiteScenario): string | undefined {
    const chosen = boot?.board !== undefined && this.options.board !== undefined;
    return chosen ? 'it has a board of its own, and one was chosen' : undefined;
  }

  sharedStart({ boot = {} }: SuiteScenario): { name: string; start: Start } | undefined {
    const { down, early, unloaded, shared, ...own } = boot;
    const particulars = Object.values(own).filter(Boolean);
    if (particulars.length > 0 && !shared) return undefined;
    const stage = unloaded ? 'boot' : down ? 'load' : early ? 'early' : 'online';
    return { name: [stage, ...particulars].join('-'), start: { boot, countsLeaks: true } };
  }

  async open(start: Start, recordings: Recordings, saved?: Saved): Promise<TestGuest<Saved>> {
    const { options, emulator, qemuArgs } = this;
    const booted = await this.booted(start.boot?.append ?? '');
    const lines = await this.driver.lines;
    const artifacts = new Artifacts(options.artifacts, recordings);
    const { trace, capture: pcap } = artifacts;
    const board = start.boot?.board ?? options.board;
    try {
      const guest = await LinuxGuest.start(booted, {
        emulator,
        args: qemuArgs,
        card: checkOptions({ ...options, board, netdev: 'none', addr: CARD_SLOT, trace, pcap }),
        from: saved?.snapshot,
        log: options.log ?? artifacts.log,
        consolePath: artifacts.console,
        detached: options.debug !== undefined,
      });
      const file = join(this.scratch, `guest-${this.saves++}`);
      return new BuiltInGuest(guest, this.driver, start, saved, {
        artifacts,
        file,
        lines,
        reach: this.reach,
        seed: options.seed,
      });
    } catch (error) {
      artifacts.remove();
      throw error;
    }
  }

  private booted(append: string): Promise<Booted> {
    const { options, emulator, qemuArgs, driver } = this;
    const { files, signal, progress } = options;
    const all = [KERNEL_ARGUMENTS, append, options.append ?? ''].join(' ');
    const boot = {
      emulator,
      kernel: driver.kernel,
      qemuArgs,
      append: all,
      packages: GUEST_TOOLS,
      files,
      signal,
    };
    const booted = this.boots.get(append) ?? ensureBooted(boot, progress);
    this.boots.set(append, booted);
    return booted;
  }
}

interface Surroundings {
  artifacts: Artifacts;
  lines: SourceLines;
  reach: Reach;
  /** Where it would be saved. */
  file: string;
  seed: number;
}

class BuiltInGuest implements TestGuest<Saved> {
  readonly adapter: Adapter;
  readonly bench: Bench;
  readonly system: Linux;
  readonly artifacts: Artifacts;
  private readonly broken: ReturnType<typeof watchRules>;
  private readonly marks: ConsoleMark[] = [];

  constructor(
    private readonly guest: LinuxGuest,
    driver: Driver,
    private readonly start: Start,
    private readonly saved: Saved | undefined,
    private readonly around: Surroundings,
  ) {
    const { adapter, lockstep } = guest;
    const watched = new WatchedDriver(guest, driver.code, driver.name, around.reach, saved?.blame);
    const { waits } = guest;
    const far = new FarEnd(adapter, waits, structuredClone(saved?.peer ?? NEW_PEER));
    this.adapter = adapter;
    this.artifacts = around.artifacts;
    this.bench = new Bench(adapter, far, waits);
    const linux = (this.system = new Linux(this.bench, guest, driver, watched));
    this.broken = watchRules(adapter, linux);
    new DioWatch(adapter.card, () => watched.execution.current?.root.name ?? 'the kernel');
    this.bench.endAtStorm(() => watched.execution.stack);
    const tellCode = codeTeller(adapter.card, watched, around.lines);
    const access = (): void => {
      watched.catchUp();
      tellCode(lockstep.now());
    };
    lockstep.observe({ access, stop: () => this.markStop() });
    if (start.countsLeaks) linux.leakCounts = new LeakCounts(watched, saved?.held);
    if (!saved) return;
    watched.place(saved.placement);
    linux.heldWhenDown = saved.heldWhenDown;
    linux.isUp = !start.boot?.down && !start.boot?.unloaded;
  }

  async begin(): Promise<void> {
    const { bench, system: linux, guest } = this;
    const { boot = {} } = this.start;
    const { driver } = linux;
    if (this.saved) return waitForSeed(bench, this.around.seed);

    for (const { name, elf } of [...driver.dependencies, { name: driver.name, elf: driver.image }])
      await guest.put(`/modules/${name}.ko`, elf, Limit.COMMAND);
    const dependencies = driver.dependencies.map(({ name }) => ` && insmod /modules/${name}.ko`);
    await linux.run(
      `echo 1 >/sys/bus/pci/rescan${dependencies.join('')}`,
      'the modules that it needs to load',
    );
    if (boot.unloaded) return;
    await this.load(boot.board, boot.parameters);
    if (boot.down) return;
    await linux.up();
    if (!boot.early) await bench.waitForTraffic();
  }

  async save(): Promise<Saved> {
    const { guest, system: linux, bench } = this;
    // The start must not use up a warning that the kernel gives only once.
    await linux.attempt('echo 1 >/sys/kernel/debug/clear_warn_once');
    await bench.expect('the guest to come to rest', () => guest.lockstep.idle, Limit.NOTICE);
    return {
      snapshot: await guest.timed.save(this.around.file),
      placement: linux.watched.placement,
      blame: linux.watched.blame.memory,
      peer: bench.far.guest,
      held: linux.leakCounts?.held ?? {},
      heldWhenDown: linux.heldWhenDown,
    };
  }

  explain(error: unknown): unknown {
    if (!(error instanceof GuestEnded)) return error;
    const { watched } = this.system;
    watched.catchUp();
    const how = /Kernel panic.*/.exec(this.guest.console)?.[0] ?? error.message;
    return new Failure(KEEP_RUNNING, printable(how), watched.execution.stack);
  }

  async close(failure?: Failure): Promise<Observations> {
    const { guest, system: linux } = this;
    try {
      await guest.timed.stop();
      this.markStop();
      this.around.reach.add(linux.watched.execution.ran, linux.watched.blame.memory.handlers);
      const found = await collectFindings(linux, this.broken.values(), this.marks, failure);
      return { ...found, counts: linux.watched.execution.counts };
    } finally {
      await guest.close();
      this.artifacts.keep();
    }
  }

  /** Notes what the driver has run, and how far the console had got by then. */
  private markStop(): void {
    const { guest, system: linux } = this;
    const { watched } = linux;
    watched.catchUp();
    guest.instructions.discardRead();
    if (watched.execution.steps > MAX_INSTRUCTIONS)
      guest.waits.abort(
        new GuestEnded(`it never comes to rest: the driver has run ${MAX_INSTRUCTIONS} instructions`),
      );
    const { length } = guest.console;
    if (length > (this.marks.at(-1)?.length ?? 0))
      this.marks.push({
        length,
        stops: guest.lockstep.stops - 1,
        intervention: linux.intervention?.how,
        act: watched.blame.now(),
      });
  }

  private async load(board: string | undefined, parameters: string | undefined): Promise<void> {
    const { system: linux } = this;
    const cure = '; check that it was built for this kernel, and takes this --board';
    const { status, output } = await linux.tryLoad(parameters);
    const refusal = status !== 0 && linux.driver.explainRefusal(await linux.run('dmesg | tail -n 5'));
    if (refusal) throw refusal;
    const made = status === 0 && (await linux.attempt('[ -e /sys/class/net/eth0 ]')).status === 0;
    if (!made && board !== undefined) throw new Skip(`the module does not take ${board}`);
    if (status !== 0)
      check(false, 'the module to load', `${output.trim()}: ${await linux.run('dmesg | tail -n 1')}${cure}`);
    const ignored = parameters && /unknown parameter '(\w+)'/.exec(await linux.run('dmesg | tail -n 20'));
    if (ignored) throw new Skip(`the module has no parameter ${ignored[1]}`);
    await linux.findInterface('the module to make eth0', cure);
  }
}
