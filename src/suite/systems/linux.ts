import type { LockstepGuest } from '../../vm/lockstep/lockstep-guest.ts';
import { Limit, type Bench } from '../api/bench.ts';
import { CALL_SIZE } from '../instrument/module-code.ts';
import type { WatchedDriver } from '../instrument/watched-driver.ts';
import { Failure, Skip, check } from '../api/failure.ts';
import type { Driver } from '../instrument/driver.ts';
import type { ScenarioShell } from '../api/scenario.ts';
import type { Held, LeakCounts, ResourceName } from '../instrument/leak-counts.ts';

export const GUEST_IP = '10.0.2.15';
export const INTERFACE = '/sys/class/net/eth0';
export const TRACING = '/sys/kernel/tracing';
/** Longer than the period of any driver's link poll. */
const SILENCE_SECONDS = 1.2;

/** The built-in guest, as a scenario uses it. */
export class Linux implements ScenarioShell {
  /** Whether the interface should be up by now. */
  isUp = false;
  /** Left out unless the scenario asks for it. */
  leakCounts?: LeakCounts;
  /** What the driver held when its interface was first about to come up. */
  heldWhenDown: Held = {};
  /** False while the search is to leave the driver alone. */
  maySteer = true;
  /** How the driver was last steered, and where. It is told with whatever goes wrong. */
  steered?: { how: string; position: number };

  constructor(
    private readonly bench: Bench,
    readonly guest: LockstepGuest,
    readonly driver: Driver,
    readonly watched: WatchedDriver,
  ) {}

  async attempt(command: string): Promise<{ status: number; output: string }> {
    const outcome = await this.guest.attempt(command, Limit.COMMAND);
    if (outcome) return outcome;
    throw new Failure(`this to end: ${command}`, 'it hangs', this.watched.execution.stack);
  }

  async run(command: string, expected = `this to succeed: ${command}`): Promise<string> {
    const { status, output } = await this.attempt(command);
    check(status === 0, expected, `${command}: ${output.trim() || `status ${status}`}`);
    return output.trim();
  }

  /** Waits until a command prints this. */
  async expect(expected: string, command: string, wanted: string, seconds = Limit.NOTICE): Promise<void> {
    const { clock } = this.bench;
    const end = clock.seconds + seconds;
    for (let output; (output = await this.run(command)) !== wanted; await this.bench.wait(0.25))
      check(
        clock.seconds < end,
        expected,
        `${command} prints ${JSON.stringify(output)}, not ${JSON.stringify(wanted)}`,
      );
  }

  /** With a fixed neighbour the guest sends nothing unasked. */
  async up(): Promise<void> {
    const { ip, mac } = this.bench.far.self;
    this.isUp = true;
    await this.run(
      `ip link set eth0 up && ip addr replace ${GUEST_IP}/24 dev eth0 && arp -s ${ip} ${mac}`,
      'the interface to come up',
    );
  }

  async down(): Promise<void> {
    this.isUp = false;
    await this.run('ip link set eth0 down', 'the interface to go down');
  }

  /** Takes the interface down, runs any command, and waits for traffic. */
  async restart(meanwhile?: string): Promise<void> {
    await this.down();
    if (meanwhile) await this.run(meanwhile);
    await this.up();
    await this.bench.revive();
  }

  async unload(): Promise<void> {
    this.isUp = false;
    await this.run(`rmmod ${this.driver.name}`, 'the module to unload');
    this.watched.place(new Map());
  }

  async load(): Promise<void> {
    const { status, output } = await this.tryLoad();
    check(status === 0, 'the module to load again', output.trim());
    await this.findInterface('the module to make eth0 again');
  }

  /** `insmod` would try a second way if the first failed, and so hide a failure. */
  tryLoad(parameters = ''): Promise<{ status: number; output: string }> {
    return this.watched.loading(() => this.attempt(`${this.driver.loadCommand} ${parameters}`));
  }

  async findInterface(expected: string, cure = ''): Promise<void> {
    const { status, output } = await this.attempt(`cat ${INTERFACE}/address`);
    check(status === 0, expected, `it did not${cure}`);
    this.bench.far.guest.mac = output.trim();
    this.heldWhenDown = structuredClone(this.leakCounts?.held ?? {});
  }

  /** Loads one of the kernel's own modules, and those that it needs. */
  async loadOther(name: string): Promise<void> {
    for (const { name: file, elf } of await this.driver.otherModules(name)) {
      await this.guest.put(`/modules/${file}.ko`, elf, Limit.COMMAND);
      await this.run(`[ -e /sys/module/${file.replaceAll('-', '_')} ] || insmod /modules/${file}.ko`);
    }
  }

  /** For what only sets the scene within a steered piece of work. */
  async unsteered<Result>(work: () => Promise<Result>): Promise<Result> {
    this.maySteer = false;
    return work().finally(() => (this.maySteer = true));
  }

  /** The scenario fails, once it has ended, if the driver holds more or less than it did `before`. */
  checkLeaks(before: Held, when: string, only?: ResourceName[]): void {
    if (!this.leakCounts) throw new Error('the scenario does not count leaks');
    this.bench.failLater(...this.leakCounts.compare(before, when, only));
  }

  async statistics(names: string[]): Promise<Record<string, number>> {
    const values = (await this.run(`cd ${INTERFACE}/statistics && cat ${names.join(' ')}`)).split('\n');
    return Object.fromEntries(names.map((name, i) => [name, Number(values[i])]));
  }

  /** By how much each of the interface's counters rises during the work. */
  async counted(names: string[], work: () => Promise<unknown>): Promise<Record<string, number>> {
    const before = await this.statistics(names);
    await work();
    const after = await this.statistics(names);
    return Object.fromEntries(names.map((name) => [name, after[name] - before[name]]));
  }

  /** Suspends the machine to RAM, checks that the card is silent meanwhile, and wakes it. */
  async sleep(): Promise<void> {
    const { lockstep } = this.guest;
    if ((await this.attempt('grep -q deep /sys/power/mem_sleep')).status !== 0)
      throw new Skip('this kernel cannot sleep');
    let ended = false;
    const sleeping = this.run('echo mem >/sys/power/state', 'the machine to sleep and wake').finally(
      () => (ended = true),
    );
    sleeping.catch(() => {});
    await this.bench.clock.until(() => ended || lockstep.asleep, Infinity);
    if (ended) await sleeping;
    check(lockstep.asleep, 'the machine to sleep', 'it woke at once');
    await this.expectSilence();
    lockstep.wake();
    await sleeping;
  }

  /**
   * An access takes none of the guest's time, so a driver that polls its PHY until a time-out would need millions.
   * During `work`, each read of a PHY takes until the kernel's next tick.
   */
  async withSlowMii(work: () => Promise<unknown>): Promise<void> {
    const { watched, driver } = this;
    const read = driver.code.part(watched.blame.lastMiiRead ?? -1);
    // A stop at the tracer's call would hide the function's entry from the log.
    const at = read && read.start + (driver.code.flow(read.start).kind === 'call' ? CALL_SIZE : 0);
    const remove = at === undefined ? undefined : watched.breakAt(at, () => {});
    await this.guest.lockstep.inTicks(work);
    remove?.();
  }

  /** Nothing may reach memory, and nothing may touch the card, while frames come for longer than any poll. */
  async expectSilence(): Promise<void> {
    const { bench } = this;
    const end = bench.clock.seconds + SILENCE_SECONDS;
    const events = await bench.during(['dma', 'access', 'irq'], async (seen) => {
      while (bench.clock.seconds < end && seen.length === 0) {
        bench.far.ping(100);
        await bench.wait(0.1);
      }
    });
    const expect = (holds: boolean, expected: string, came: string): void => {
      if (!holds) throw new Failure(expected, came, ['reset', 'start', 'poll', 'phy']);
    };
    expect(!events.some(({ type }) => type === 'dma'), 'no DMA', 'the card put a frame into memory');
    expect(
      events.length === 0,
      'the card to be left alone',
      `the driver went on to use it, ${events.length} times`,
    );
    expect(
      bench.card.channels.every(({ state }) => state !== 'running'),
      'the channels to be stopped',
      'one still has its lists',
    );
    expect(!bench.gauges.interruptsOn, "the card's interrupts to be off", 'they are on');
  }
}
