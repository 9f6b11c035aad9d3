import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Adapter } from '../../server/adapter/adapter.ts';
import { UsageError } from '../../host/errors.ts';
import { createLog } from '../../server/adapter/log.ts';
import { checkOptions } from '../../server/adapter/settings.ts';
import { ensureBooted, type Booted } from '../../vm/lockstep/boot.ts';
import { LockstepGuest, type Snapshot } from '../../vm/lockstep/lockstep-guest.ts';
import { printable } from '../../observe/capture/packet.ts';
import { DioWatch } from '../../observe/rules/dio-watch.ts';
import type { Emulator } from '../../vm/qemu/emulator.ts';
import { Bench, Limit } from '../api/bench.ts';
import { VirtualTime } from '../api/clock.ts';
import type { BlameMemory } from '../instrument/blame.ts';
import { collectFindings, watchRules, type ConsoleMark } from './findings.ts';
import type { Placement } from '../instrument/placement.ts';
import { WatchedDriver } from '../instrument/watched-driver.ts';
import { makeEvidenceFolder } from '../runner/artifacts.ts';
import { Failure, KEEP_RUNNING, Skip, check } from '../api/failure.ts';
import { FarEnd, unknownPeer, type Peer } from '../api/far-end.ts';
import { GUEST_IP, Linux } from './linux.ts';
import type { RunOptions } from '../runner/options.ts';
import type { Evidence } from '../report/types.ts';
import { LeakCounts, type Held } from '../instrument/leak-counts.ts';
import type { SuiteScenario } from './suite-scenario.ts';
import { GUEST_TOOLS, type Driver } from '../instrument/driver.ts';
import type { Guests, Observations, Recordings, Start, TestGuest } from './guest.ts';

const KERNEL_ARGUMENTS = [
  // The guest sends nothing unasked, and a crash ends it at once.
  'ipv6.disable=1 oops=panic',
  // A driver that is held is no lock-up, and lets other tasks in.
  'nowatchdog rcupdate.rcu_cpu_stall_suppress=1 preempt=full',
  // The usual queue drops what has waited long.
  'sysctl.net.core.default_qdisc=pfifo_fast',
  // Stale memory is not zero, and a write past any object or after its free is seen.
  'init_on_alloc=0 slub_debug=FZP',
  // For speed under emulation.
  'mitigations=off cryptomgr.notests',
].join(' ');
/** A serial port in slot 6, which shares its interrupt line with the card's slot. */
const NEIGHBOUR = ['-chardev', 'null,id=neighbour', '-device', 'pci-serial,chardev=neighbour,addr=6'];
/** Of the driver's in one guest. A reset takes Linux's a hundredth of that. */
const MAX_INSTRUCTIONS = 25_000_000;
/** Successive seeds spread evenly over a second. */
const GOLDEN_RATIO = 0.618034;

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
  private saves = 0;

  constructor(
    private readonly options: RunOptions,
    readonly driver: Driver,
    private readonly emulator: Emulator,
    private readonly scratch: string,
  ) {
    const { memory = '256', smp = 1, qemuArgs = [] } = options;
    this.qemuArgs = ['-m', memory, '-smp', String(smp), ...qemuArgs, ...NEIGHBOUR];
  }

  refusal({ boot }: SuiteScenario): string | undefined {
    const chosen = boot?.board !== undefined && this.options.board !== undefined;
    return chosen ? 'it has a board of its own, and one was chosen' : undefined;
  }

  sharedStart({ boot = {} }: SuiteScenario): { name: string; start: Start } | undefined {
    const { down, ...own } = boot;
    if (Object.values(own).some(Boolean)) return undefined;
    return { name: down ? 'load' : 'online', start: { boot: { down }, countsLeaks: true } };
  }

  async open(start: Start, recordings: Recordings, saved?: Saved): Promise<TestGuest<Saved>> {
    const { options, emulator, qemuArgs } = this;
    const from = saved?.snapshot ?? (await this.booted(start.boot?.append ?? ''));
    const { folder, evidence, remove } = makeEvidenceFolder(options.artifacts, recordings);
    let logged = '';
    const log = options.log ?? createLog('info', (line) => (logged += line));
    const board = start.boot?.board ?? options.board;
    try {
      const settings = checkOptions({
        ...options,
        board,
        netdev: 'none',
        trace: evidence.trace,
        pcap: evidence.capture,
      });
      const guest = await LockstepGuest.restore(from, {
        emulator,
        qemuArgs,
        settings,
        log,
        consolePath: evidence.console,
        detached: options.debug !== undefined,
      });
      const file = join(this.scratch, `guest-${this.saves++}`);
      const finish = (): void => writeFileSync(join(folder, 'log.jsonl'), logged);
      return new BuiltInGuest(guest, this.driver, start, saved, {
        folder,
        evidence,
        file,
        finish,
        seed: options.seed,
      });
    } catch (error) {
      remove();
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
  folder: string;
  evidence: Evidence;
  /** Where it would be saved. */
  file: string;
  seed: number;
  finish(): void;
}

class BuiltInGuest implements TestGuest<Saved> {
  readonly adapter: Adapter;
  readonly bench: Bench;
  readonly linux: Linux;
  readonly folder: string;
  private readonly broken: ReturnType<typeof watchRules>;
  private readonly marks: ConsoleMark[] = [];

  constructor(
    private readonly guest: LockstepGuest,
    driver: Driver,
    private readonly start: Start,
    private readonly saved: Saved | undefined,
    private readonly around: Surroundings,
  ) {
    const { adapter, lockstep } = guest;
    const watched = new WatchedDriver(guest, driver.code, driver.name, saved?.blame);
    const clock = new VirtualTime(guest);
    const far = new FarEnd(adapter, clock, structuredClone(saved?.peer) ?? unknownPeer(GUEST_IP));
    this.adapter = adapter;
    this.folder = around.folder;
    this.bench = new Bench(adapter, far, clock, true);
    const linux = (this.linux = new Linux(this.bench, guest, driver, watched));
    this.broken = watchRules(adapter, linux);
    new DioWatch(adapter.card, () => watched.execution.current?.root.name ?? 'the kernel');

    guest.onAccess = () => watched.catchUp();
    guest.onStop = () => {
      watched.catchUp();
      if (watched.execution.steps > MAX_INSTRUCTIONS)
        clock.abort(
          guest.describeEnd(`it never comes to rest: the driver has run ${MAX_INSTRUCTIONS} instructions`),
        );
      const { length } = guest.console;
      if (length > (this.marks.at(-1)?.length ?? 0))
        this.marks.push({
          length,
          stops: lockstep.stops - 1,
          steered: linux.steered?.how,
          act: watched.blame.now(),
        });
    };
    // A storm would go on for all of each wait's limit, which takes the host far longer than the guest.
    adapter.card.context.stream.subscribe(['finding'], ({ rule, detail }) => {
      if (rule === 'interrupt-storm')
        clock.abort(
          new Failure('the guest to have time for more than interrupts', detail, watched.execution.stack),
        );
    });
    guest.describeEnd = (how) => new Failure(KEEP_RUNNING, printable(how), watched.execution.stack);
    if (start.countsLeaks) linux.leakCounts = new LeakCounts(watched, saved?.held);
    if (!saved) return;
    watched.place(saved.placement);
    linux.heldWhenDown = saved.heldWhenDown;
    linux.isUp = !start.boot?.down;
  }

  async begin(): Promise<void> {
    const { bench, linux, guest } = this;
    const { boot = {} } = this.start;
    const { driver } = linux;
    // Another seed begins at another point in the driver's round of timers.
    if (this.saved) return bench.wait(((this.around.seed - 1) * GOLDEN_RATIO) % 1);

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
    await bench.revive();
  }

  async save(): Promise<Saved> {
    const { guest, linux, bench } = this;
    await bench.expect('the guest to come to rest', () => guest.lockstep.idle, Limit.NOTICE);
    return {
      snapshot: await guest.save(this.around.file),
      placement: linux.watched.placement,
      blame: linux.watched.blame.memory,
      peer: bench.far.guest,
      held: linux.leakCounts?.held ?? {},
      heldWhenDown: linux.heldWhenDown,
    };
  }

  async close(failure?: Failure): Promise<Observations> {
    const { guest, linux, around } = this;
    try {
      await guest.stop();
      const found = await collectFindings(linux, this.broken.values(), this.marks, failure);
      return { ...found, counts: linux.watched.execution.counts, evidence: around.evidence };
    } finally {
      await guest.close();
      around.finish();
    }
  }

  private async load(board: string | undefined, parameters: string | undefined): Promise<void> {
    const { linux } = this;
    const cure = '; check that it was built for this kernel, and takes this --board';
    const { status, output } = await linux.tryLoad(parameters);
    const misfit = status !== 0 && linux.driver.misfit;
    if (misfit) throw new UsageError(`--module: ${misfit}`, { cause: new WrongKernel() });
    const made = status === 0 && (await linux.attempt('[ -e /sys/class/net/eth0 ]')).status === 0;
    if (!made && board !== undefined) throw new Skip(`the module does not take ${board}`);
    if (status !== 0)
      check(false, 'the module to load', `${output.trim()}: ${await linux.run('dmesg | tail -n 1')}${cure}`);
    const ignored = parameters && /unknown parameter '(\w+)'/.exec(await linux.run('dmesg | tail -n 20'));
    if (ignored) throw new Skip(`the module has no parameter ${ignored[1]}`);
    await linux.findInterface('the module to make eth0', cure);
  }
}

/** The module was built for another kernel. */
export class WrongKernel extends Error {}
