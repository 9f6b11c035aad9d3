import type { LinuxGuest } from '../../vm/lockstep/linux/guest.ts';
import { Limit, type Bench } from '../api/bench.ts';
import { CALL_SIZE } from '../instrument/module-code.ts';
import type { WatchedDriver } from '../instrument/watched-driver.ts';
import { Failure, Skip, check } from '../api/failure.ts';
import type { Driver } from '../instrument/driver.ts';
import { GUEST_IP } from '../api/far-end.ts';
import { MIN_ECHO } from '../api/packets.ts';
import { expectSilence } from '../api/silence.ts';
import type { ScenarioGuest } from '../api/scenario.ts';
import type { Held, LeakCounts, ResourceName } from '../instrument/leak-counts.ts';

export const INTERFACE = '/sys/class/net/eth0';
export const TRACING = '/sys/kernel/tracing';
/** Of a ping within the guest, in seconds. Debian's kernels take well under this. */
const SLOW_ROUND_TRIP = 100e-6;

function noScreen(): never {
  throw new Skip('the built-in guest has no screen or terminal');
}

/** The built-in guest, as a scenario uses it. */
export class Linux implements ScenarioGuest {
  readonly linux = this;
  /** Whether the interface should be up by now. */
  isUp = false;
  /** Left out unless the scenario asks for it. */
  leakCounts?: LeakCounts;
  /** What the driver held when its interface was first about to come up. */
  heldWhenDown: Held = {};
  /** False while the search is to leave the driver alone. */
  mayIntervene = true;
  /** What the search last did to the driver, and where. It is told with whatever goes wrong. */
  intervention?: { how: string; position: number };

  constructor(
    readonly bench: Bench,
    readonly guest: LinuxGuest,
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
    await this.bench.waitForTraffic();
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
  async loadOther(name: string, parameters = ''): Promise<void> {
    for (const { name: file, elf } of await this.driver.otherModules(name)) {
      await this.guest.put(`/modules/${file}.ko`, elf, Limit.COMMAND);
      await this.run(
        `[ -e /sys/module/${file.replaceAll('-', '_')} ] || insmod /modules/${file}.ko ${file === name ? parameters : ''}`,
      );
    }
  }

  /** For what only sets the scene within work that the search disturbs. */
  async undisturbed<Result>(work: () => Promise<Result>): Promise<Result> {
    this.mayIntervene = false;
    return work().finally(() => (this.mayIntervene = true));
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
    await expectSilence(this.bench);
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
    await this.guest.pace.inTicks(work);
    remove?.();
  }

  /** A kernel that is slower than Debian's, as one with KASAN is, gets a flood that is as much slower. */
  async floodInterval(size: number): Promise<number> {
    const output = await this.run(`ping -q -A -c 50 -s ${size - MIN_ECHO} 127.0.0.1`);
    const roundTrip = Number(/= ([\d.]+)\//.exec(output)?.[1]) / 1000;
    return roundTrip > SLOW_ROUND_TRIP ? roundTrip : 0;
  }

  sendText = noScreen;
  sendKeys = noScreen;
  waitForScreen = noScreen;
  type = noScreen;
  waitForConsole = noScreen;
}
