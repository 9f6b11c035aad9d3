import { join } from 'node:path';
import type { Adapter } from '../../server/adapter/adapter.ts';
import { UsageError } from '../../host/errors.ts';
import { HOST } from '../../device/chip/registers.ts';
import { openGuest, type OpenGuest } from '../../vm/guest.ts';
import { printable } from '../../observe/capture/packet.ts';
import { Bench } from '../api/bench.ts';
import { HostClock } from '../api/clock.ts';
import { watchRules } from './findings.ts';
import { Failure, KEEP_RUNNING } from '../api/failure.ts';
import { FarEnd, unknownPeer, type Peer } from '../api/far-end.ts';
import { GUEST_IP } from './linux.ts';
import type { RunOptions } from '../runner/options.ts';
import { MIN_ECHO } from '../api/packets.ts';
import type { SuiteScenario } from './suite-scenario.ts';
import type { Case, Guests, Observations, Recordings, Start, TestGuest } from './guest.ts';

const DEFAULT_BOOT_SECONDS = 120;
const ARP_SECONDS = 0.5;
const PROGRESS_MS = 10_000;
/** A guest that hangs the host's monitor must not hang the run. */
const SCREENSHOT_MS = 5000;

/** How Linux and the BSDs say that they have crashed. */
const CRASH =
  /^.*(?:Kernel panic|\bpanic: |\bOops: |Unable to handle kernel|BUG: (?:kernel NULL|unable to handle)).*/m;

interface Saved {
  file: string;
  peer: Peer;
}

/** A user's own system, which runs by the host's clock. */
export class OwnSystems implements Guests<Saved> {
  /** The host's timing may fail a scenario that the driver would pass. */
  readonly tries = 2;

  constructor(
    private readonly options: RunOptions,
    private readonly scratch: string,
  ) {}

  refusal(scenario: SuiteScenario): string | undefined {
    return 'shell' in scenario ? 'it needs a shell, which only the built-in Linux guest has' : undefined;
  }

  sharedStart(): { name: string; start: Start } {
    return { name: 'boot', start: {} };
  }

  async open(_: Start, recordings: Recordings, saved?: Saved): Promise<TestGuest<Saved>> {
    const { options } = this;
    const { qemu, qemuArgs, memory, disk, artifacts, control, log } = options;
    const machine = {
      kernel: false as const,
      snapshot: true,
      qemu,
      qemuArgs,
      memory,
      disk,
      artifacts,
      control,
      ...recordings,
    };
    // The network is there for DHCP alone, and lets nothing out.
    const card = saved ? { resume: saved.file } : { ...options, netdev: 'user,restrict=on,ipv6=off' };
    const rig = await openGuest({ ...card, ...machine }, log);
    return new OwnSystem(rig, options, saved, join(this.scratch, 'booted.machine'));
  }
}

class OwnSystem implements TestGuest<Saved> {
  readonly adapter: Adapter;
  readonly bench: Bench;
  readonly folder: string;
  private readonly broken: ReturnType<typeof watchRules>;
  private saving = false;

  constructor(
    private readonly rig: OpenGuest,
    private readonly options: RunOptions,
    private readonly saved: Saved | undefined,
    private readonly file: string,
  ) {
    const { adapter, headless: machine } = rig;
    const clock = new HostClock(() => adapter.server.clientPid);
    const peer = structuredClone(saved?.peer) ?? {
      ...unknownPeer(options.address ?? GUEST_IP),
      mayPad: true,
    };
    this.adapter = adapter;
    this.folder = rig.artifacts.folder;
    this.bench = new Bench(
      adapter,
      new FarEnd(adapter, clock, peer, options.address === undefined),
      clock,
      false,
    );
    this.broken = watchRules(adapter);
    adapter.card.context.stream.subscribe(['access'], ({ write, offset }) => {
      if (write && offset === HOST.HOST_CMD.offset) clock.wake();
    });
    void machine.ended.then(() => this.saving || clock.abort(this.whyEnded()));
  }

  async begin(): Promise<void> {
    if (!this.saved) await this.bootAndTell();
    this.adapter.card.context.stream.subscribe(['reset'], () =>
      this.bench.clock.abort(new Failure(KEEP_RUNNING, 'it reset the machine')),
    );
    await this.bench.revive();
    if (!this.saved) await this.findMaxEcho();
  }

  async save(): Promise<Saved | undefined> {
    this.saving = true;
    return this.rig.guest.save(this.file).then(
      () => ({ file: this.file, peer: this.bench.far.guest }),
      ({ message }: Error) =>
        void this.options.progress(`Each scenario will boot the guest anew: ${message}`),
    );
  }

  async close(failure?: Failure): Promise<Observations> {
    const { rig } = this;
    const { trace, capture, console } = rig.artifacts;
    const path = join(this.folder, 'screen.png');
    const wanted = failure ?? this.options.signal?.aborted;
    const screenshot =
      wanted &&
      (await within(
        SCREENSHOT_MS,
        rig.guest.screenshot(path).then(() => path),
      ));
    const screen = failure && (await within(SCREENSHOT_MS, rig.headless.screen.text()));
    const crash = CRASH.exec(`${rig.headless.console.text}\n${screen ?? ''}`)?.[0];
    await rig.end(true);
    const cases: Case[] = [...this.broken.values()].map(({ id, title, detail, count }) => ({
      id,
      title,
      detail,
      count,
      places: [],
    }));
    if (crash)
      cases.push({
        id: 'kernel-oops',
        title: 'The kernel crashes',
        detail: printable(crash),
        count: 1,
        places: [],
      });
    return { cases, suspects: [], evidence: { trace, capture, console, ...(screenshot && { screenshot }) } };
  }

  private async bootAndTell(): Promise<void> {
    const start = performance.now();
    const timer = setInterval(() => void this.tellProgress(start), PROGRESS_MS);
    await this.boot().finally(() => clearInterval(timer));
  }

  private async boot(): Promise<void> {
    const { bench, options, rig } = this;
    const { prepare, bootSeconds = DEFAULT_BOOT_SECONDS } = options;
    let prepared = prepare === undefined;
    const preparing = prepare?.(rig.guest).finally(() => (prepared = true));
    preparing?.catch(() => {});
    await bench.clock.until(() => prepared, Infinity);
    await preparing;
    for (let asked = 0; !(await bench.clock.until(() => bench.far.arpReply, ARP_SECONDS)); asked++) {
      if (asked * ARP_SECONDS >= bootSeconds)
        throw new Failure('the guest to answer ARP', this.whySilent(bootSeconds));
      // Some stacks take only SNAP frames.
      if (bench.receiving) bench.far.ask(asked % 2 === 1);
    }
  }

  /** A stack may ignore long pings. Those must still reach its memory, or the fault is the driver's and is left to show. */
  private async findMaxEcho(): Promise<void> {
    const { bench } = this;
    const { guest } = bench.far;
    const answers = async (size: number): Promise<boolean> =>
      (await bench.answers(size)) || bench.answers(size);
    const before = bench.card.counters.rxFrames;
    if ((await answers(guest.maxEcho)) || bench.card.counters.rxFrames === before) return;
    let [answered, ignored] = [MIN_ECHO, guest.maxEcho];
    while (ignored - answered > 1) {
      const size = (answered + ignored) >> 1;
      if (await answers(size)) answered = size;
      else ignored = size;
    }
    guest.maxEcho = answered;
    this.options.progress(
      `The guest answers no ping in a frame of over ${answered} bytes, so longer ones are cut to that`,
    );
  }

  private async tellProgress(start: number): Promise<void> {
    const { probe } = this.adapter;
    const card = probe.started
      ? 'its driver has started the card'
      : (probe.hint ?? 'no driver has touched the card');
    const seconds = Math.round((performance.now() - start) / 1000);
    const screen = await this.rig.headless.screen.text().catch(() => '');
    const line = (screen || this.rig.headless.console.text).trim().split('\n').at(-1)?.trim();
    this.options.progress(
      printable(
        `Waiting for the guest, ${seconds} s: ${card}${line ? `. Its last line: ${line.slice(0, 100)}` : ''}`,
      ),
    );
  }

  private whyEnded(): Error {
    const { headless, adapter } = this.rig;
    const machine = headless.machine.qemu;
    const said = printable(machine.messages.trim().slice(-500));
    if (adapter.server.requests === 0)
      return new UsageError(`QEMU did not start: ${said || 'it gave no reason'}`);
    if (machine.exit?.signal === 'SIGKILL' || said.includes('terminating on signal'))
      return new Error(
        `QEMU was ended from outside, which is no fault of the driver's: ${said || 'see whether the host ran out of memory'}`,
      );
    const panic = /Kernel panic.*/.exec(headless.console.text)?.[0];
    return new Failure(KEEP_RUNNING, panic ? printable(panic) : `QEMU ended${said && `: ${said}`}`);
  }

  private whySilent(seconds: number): string {
    const { probe } = this.adapter;
    const { ip } = this.bench.far.guest;
    const late = `it did not within ${seconds} s`;
    if (probe.started)
      return `${late}, at ${ip}, though its driver started the card; let it take an address by DHCP, or name its own with --address`;
    const cause = probe.hint ?? 'no driver has touched the card';
    return `${late}: ${cause}; see that the system boots by itself, has a driver for this --board and brings it up, or allow it more with --boot-timeout`;
  }
}

/** Undefined if it fails or takes longer. */
function within<Value>(milliseconds: number, work: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), milliseconds);
    work
      .then(resolve, () => resolve(undefined))
      .finally(() => clearTimeout(timer))
      .catch(() => {});
  });
}
