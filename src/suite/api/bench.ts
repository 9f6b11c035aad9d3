import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Gauges } from '../../device/board/gauges.ts';
import type { Snapshot } from '../../device/board/snapshot.ts';
import type { EventType, CardEvent } from '../../device/chip/events.ts';
import { DIO, NetCmd } from '../../device/chip/registers.ts';
import { control, type FaultName } from '../../server/control/requests.ts';
import type { Status } from '../../server/control/status.ts';
import { describeLink } from '../../observe/views/describe.ts';
import { HEADER, PciCommand } from '../../device/pci/config-space.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import type { Waits } from '../../vm/lockstep/waits.ts';
import { Failure, Skip, check, type Topic } from './failure.ts';
import { frameOf, type FarEnd, type Ping, type PingOptions } from './far-end.ts';
import { MAX_SIZE, MIN_ECHO } from './packets.ts';
import type { ScenarioBench, TcpPort } from './scenario.ts';
import { FarTcp } from './tcp.ts';

/** How long things may take, in seconds of the guest's. Each is several times what a slow driver needs. */
export const Limit = { REPLY: 2, NOTICE: 5, LINK: 30, WATCHDOG: 30, COMMAND: 60 };
const PROBE_SECONDS = 0.1;
/** More frames than any driver's rings hold, and fewer than a BSD answers in a second. */
const LAP = 130;
const PHY_STATUS = 1;
const SENDING: Topic[] = ['send', 'sent', 'reset', 'start', 'received'];
const RECEIVING: Topic[] = ['received', 'start', 'filter', 'phy', 'reset', 'poll'];

export const range = (from: number, to: number): number[] =>
  Array.from({ length: to - from + 1 }, (_, i) => from + i);
/** Frame sizes that are spread over all there are. */
export const mixedSizes = (count: number): number[] =>
  range(1, count).map((i) => MAX_SIZE - (((i - 1) * 211) % (MAX_SIZE - MIN_ECHO)));

/** What a scenario works with: the card, the far end of its cable, and the clock. */
export class Bench implements ScenarioBench {
  /** Failures after which the scenario has gone on. */
  readonly failures: Failure[] = [];
  readonly gauges: Gauges;
  private readonly tcp: FarTcp;

  constructor(
    private readonly adapter: Adapter,
    readonly far: FarEnd,
    readonly clock: Waits,
  ) {
    this.gauges = adapter.card.gauges;
    this.tcp = new FarTcp(adapter, far, clock);
  }

  get card(): Snapshot {
    return this.adapter.card.snapshot();
  }

  get duplexAgrees(): boolean {
    const { dio, link } = this.card;
    return ((dio[DIO.NetCmd.offset] & NetCmd.DUPLEX) !== 0) === link.fullDuplex;
  }

  /** Whether the card would put a frame into memory. */
  get receiving(): boolean {
    const { listening, rxList, speed } = this.gauges;
    return listening && rxList !== undefined && speed > 0;
  }

  /** How many frames are on their way in the cable. */
  get queued(): number {
    return this.adapter.cable.queued;
  }

  get speeds(): number[] {
    const { externalPhy } = this.adapter.card.spec.board;
    if (externalPhy === 'tnete211' || externalPhy === 'bit-rate')
      throw new Skip("this board's PHY does not negotiate");
    return externalPhy ? [10, 100] : [10];
  }

  status(): Status {
    return this.control('status');
  }

  control(...words: string[]): Status {
    return control(this.adapter, words);
  }

  link(state: 'up' | 'down'): void {
    this.control('link', state);
  }

  fault(name: FaultName, amount = 1): void {
    this.control('fault', name, String(amount));
  }

  /** As a firmware may. The first two adapter checks need it. */
  enableParityResponse(): void {
    const { offset, width } = HEADER.Command;
    this.adapter.timed.write(
      CONFIG_REGION,
      offset,
      width,
      this.card.config.readUInt16LE(offset) | PciCommand.Parity,
    );
  }

  /** Raises the guest's line as another device on it does. */
  strayInterrupt(): void {
    this.adapter.server.strayInterrupt();
    this.clock.sent();
  }

  /** `read` has QEMU read this port of the card's while the guest stands. */
  endStrayInterrupt(read: (port: number) => Promise<unknown>): Promise<void> {
    return this.adapter.server.endStrayInterrupt(() => read(this.gauges.port));
  }

  send(frame: Uint8Array): void {
    this.far.send(Buffer.from(frame));
  }

  listen(port: number): Promise<TcpPort> {
    return this.tcp.listen(port);
  }

  async sentDuring(work: () => Promise<unknown>): Promise<Buffer[]> {
    const frames: Buffer[] = [];
    const stop = this.adapter.card.context.stream.subscribe(['frame'], ({ direction, data, drop }) => {
      if (direction === 'tx' && !drop) frames.push(Buffer.from(data));
    });
    await work().finally(stop);
    return frames;
  }

  /** Collects the card's events of these types while `work` runs. */
  async during<Type extends EventType>(
    types: Type[],
    work: (events: CardEvent<Type>[]) => Promise<unknown>,
  ): Promise<CardEvent<Type>[]> {
    const events: CardEvent<Type>[] = [];
    const stop = this.adapter.card.context.stream.subscribe(types, (event) => void events.push(event));
    await work(events).finally(stop);
    return events;
  }

  async wait(seconds: number): Promise<void> {
    await this.clock.until(() => false, seconds);
  }

  check(holds: unknown, expected: string, came: string): void {
    check(holds, expected, came);
  }

  skip(reason: string): never {
    throw new Skip(reason);
  }

  /** The scenario will fail, but goes on, so that one fault does not hide the next. */
  failLater(...failures: Failure[]): void {
    for (const failure of failures)
      if (!this.failures.some(({ expected }) => expected === failure.expected)) this.failures.push(failure);
  }

  async expect(
    expected: string,
    condition: () => unknown,
    seconds: number,
    came = (): string => this.describe(),
    about?: Topic[],
  ): Promise<void> {
    if (!(await this.clock.until(condition, seconds))) throw new Failure(expected, came(), about);
  }

  expectRestart(): Promise<void> {
    const about: Topic[] = ['reset', 'status', 'phy', 'start'];
    return this.expect('the card to be started again', () => this.receiving, Limit.LINK, undefined, about);
  }

  expectDuplex(seconds: number): Promise<void> {
    const came = (): string => {
      const { link } = this.card;
      return `the MAC is in ${link.fullDuplex ? 'half' : 'full'} duplex on a link of ${describeLink(link)}`;
    };
    return this.expect("the MAC's duplex to be the link's", () => this.duplexAgrees, seconds, came, [
      'start',
      'phy',
      'filter',
      'poll',
    ]);
  }

  async answers(size: number, options?: PingOptions): Promise<boolean> {
    return (await this.pingOnce(size, options)).reply !== undefined;
  }

  async echo(sizes: number[], expected = 'a reply to every ping', options?: PingOptions): Promise<void> {
    for (const size of sizes) {
      const ping = await this.pingOnce(size, options);
      if (ping.reply) continue;
      const fate = ping.drop
        ? `the card dropped one of ${ping.size} bytes${frameOf(ping)}: ${ping.drop}`
        : `none came to one of ${ping.size} bytes${frameOf(ping)}`;
      throw new Failure(expected, `${fate}; ${this.describe()}`, ping.delivered ? SENDING : RECEIVING);
    }
  }

  burst(sizes: number[]): Ping[] {
    return this.pastLimit(
      sizes.map((size) => this.far.ping(size)),
      'burst',
    );
  }

  /** Stops the transmitter, and gives the guest this many pings to answer meanwhile. */
  async backlog(count: number, atOnce = 1): Promise<Ping[]> {
    this.fault('tx-hang');
    const isTaken = (): boolean => this.gauges.rxUnacked === 0 && this.clock.idle;
    const pings = [];
    for (const size of range(100, 99 + count)) {
      pings.push(this.far.ping(size));
      if (pings.length % atOnce !== 0 && pings.length < count) continue;
      const expected = 'frames to be received while the transmitter is busy';
      await this.expect(expected, isTaken, Limit.NOTICE, undefined, ['received', 'send']);
    }
    return this.pastLimit(pings, 'queue');
  }

  /** Waits until the guest has dealt with these pings, and checks that it lost none and needed no more traffic for it. */
  async drain(pings: Ping[]): Promise<void> {
    const unanswered = (): Ping[] =>
      pings.filter(({ delivered, reply, optional }) => delivered && !reply && !optional);
    if (this.far.guest.limits.repliesPerSecond) await this.wait(1);
    if (await this.clock.until(() => this.isSettled && unanswered().length === 0, Limit.REPLY)) return;
    const waiting = unanswered();
    await this.waitForTraffic();
    const lost = unanswered();
    if (lost.length > 0)
      throw new Failure(
        'a reply to every frame that the card delivered',
        `${lost.length} of ${pings.length} got none${frameOf(...lost)}`,
        SENDING,
      );
    if (waiting.length === 0) return;
    const came = `the replies to ${waiting.length} of ${pings.length} pings${frameOf(...waiting)} waited for the next frame`;
    this.failLater(new Failure('queued frames to be sent with no further traffic', came, ['sent', 'send']));
  }

  /** Waits until the guest answers, and the card is idle. A guest that takes frames and sends none fails soonest. */
  async waitForTraffic(): Promise<void> {
    const probes: Ping[] = [];
    const answered = (): boolean => probes.some(({ reply }) => reply);
    const start = this.clock.seconds;
    for (
      let firstTaken = Infinity;
      !(await this.clock.until(answered, probes.length > 0 ? PROBE_SECONDS : 0));
    ) {
      const { seconds } = this.clock;
      const taken = probes.filter(({ delivered }) => delivered);
      if (taken.length > 0) firstTaken = Math.min(firstTaken, seconds);
      if (seconds - firstTaken > Limit.NOTICE || seconds - start > Limit.LINK)
        throw new Failure(
          'traffic to flow again',
          `${taken.length} of ${probes.length} pings reached memory and none was answered${frameOf(...(taken.length > 0 ? taken : probes))}; ${this.describe()}`,
          taken.length > 0 ? SENDING : RECEIVING,
        );
      probes.push(this.far.ping(MIN_ECHO));
    }
    await this.clock.until(() => probes[probes.length - 1].reply, Limit.REPLY);
    await this.settle();
  }

  /** Waits until the driver has dealt with all that the card did. */
  async settle(): Promise<void> {
    await this.clock.until(() => this.isSettled, Limit.REPLY);
  }

  async flows(): Promise<void> {
    await this.waitForTraffic();
    await this.echo(mixedSizes(LAP), 'traffic to flow with no loss');
  }

  /** Not every driver looks. */
  async nextPoll(seconds = Limit.NOTICE): Promise<void> {
    await this.during(['mii'], (frames) =>
      this.clock.until(
        () => frames.some(({ register, write }) => register === PHY_STATUS && !write),
        seconds,
      ),
    );
  }

  /** Moves the cable to another partner, and waits for the link. */
  async replug(partner?: string): Promise<void> {
    this.link('down');
    if (partner) this.control('link', 'partner', partner);
    await this.nextPoll();
    this.link('up');
    await this.expect('a link', () => this.gauges.speed > 0, Limit.LINK, undefined, ['phy', 'poll']);
  }

  /** A storm would go on for all of each wait's limit, which takes the host far longer than the guest. */
  endAtStorm(about = (): number[] => []): void {
    this.adapter.card.context.stream.subscribe(['finding'], ({ rule, detail }) => {
      if (rule === 'interrupt-storm')
        this.clock.abort(new Failure('the guest to have time for more than interrupts', detail, about()));
    });
  }

  describe(): string {
    const { link, channels, check: word, faults } = this.card;
    const { interruptsOn, rxUnacked, txUnacked } = this.gauges;
    return [
      `the link is ${describeLink(link)}, Tx ${channels[0].state} and Rx ${channels[2].state}`,
      !interruptsOn && 'interrupts are off',
      rxUnacked + txUnacked > 0 && `${rxUnacked + txUnacked} frames are unacknowledged`,
      word !== undefined && 'an adapter check awaits Ad_Rst',
      'tx-hang' in faults && 'the transmitter still hangs',
    ]
      .filter(Boolean)
      .join('; ');
  }

  /** Marks the pings that the stack's limits excuse. */
  pastLimit(pings: Ping[], name: 'burst' | 'queue'): Ping[] {
    const { [name]: limit = Infinity, repliesPerSecond = Infinity } = this.far.guest.limits;
    for (const ping of pings.slice(Math.min(limit, repliesPerSecond))) ping.optional = true;
    return pings;
  }

  private get isSettled(): boolean {
    return this.clock.idle && this.gauges.settled;
  }

  private async pingOnce(size: number, options?: PingOptions): Promise<Ping> {
    const { repliesPerSecond } = this.far.guest.limits;
    if (repliesPerSecond) await this.wait(1 / repliesPerSecond);
    const ping = this.far.ping(size, options);
    await this.clock.until(() => ping.reply ?? ping.drop, Limit.REPLY);
    if (ping.reply) await this.settle();
    return ping;
  }
}
