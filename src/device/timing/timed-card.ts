import { Card, type CardSpec } from '../board/card.ts';
import type { Task } from '../chip/events.ts';
import type { Fault } from '../chip/faults.ts';
import type { Frame } from '../chip/frame.ts';
import { HOST } from '../chip/registers.ts';
import { CONFIG_REGION, ROM_REGION, type PciFunction } from '../pci/function.ts';
import { flag, oneOf, part, type Fields } from '../pci/state.ts';
import { Batching } from './batching.ts';
import { FarClock } from './far-clock.ts';
import type { Timing } from './modes.ts';
import { IgnoredInterruptWatch } from './ignored-interrupt-watch.ts';
import { Processors } from './processors.ts';
import { LineRateWire } from './line-rate-wire.ts';
import { Room } from './room.ts';
import { UnlimitedWire, type Wire } from './wire.ts';
import { ALARM, type Alarm, type Offer, type World } from './world.ts';

/** How long a far end that takes nothing may keep the card from sending. */
const MAX_CONGESTION_US = 1_000_000;

/**
 * A card on a bus and a wire. All inputs pass through unchanged; this only decides when a frame reaches the card,
 * how long its parts take, and when its pin is seen.
 */
export class TimedCard implements PciFunction {
  static readonly SAVED: Fields = {
    room: part,
    wire: part,
    ignoredWatch: part,
    far: part,
    processors: part,
    batching: part,
    latePin: ALARM,
    congestionEnd: ALARM,
    pin: oneOf('down', 'late', 'seen'),
    transferring: flag,
    blocked: flag,
  };
  readonly card: Card;
  private readonly room: Room;
  private readonly wire: Wire;
  private readonly far = new FarClock();
  private readonly processors: Processors;
  private readonly batching?: Batching;
  private readonly ignoredWatch: IgnoredInterruptWatch;
  private readonly wake: Alarm;
  private readonly latePin: Alarm;
  private readonly congestionEnd: Alarm;
  /** The time of the present input, and the time since which the card has had work. */
  private now = 0;
  private due = 0;
  private wakeAt = Infinity;
  private accesses = 0;
  private pin: 'down' | 'late' | 'seen' = 'down';
  private transferring = false;
  /** A frame waits for the driver to make room. */
  private blocked = false;

  constructor(
    spec: CardSpec,
    private readonly timing: Timing,
    private readonly world: World,
  ) {
    this.wake = world.alarm(() => this.tick());
    this.latePin = world.alarm(() => {
      this.enter();
      this.showPin();
    });
    this.congestionEnd = world.alarm(() => this.setCongested(false));
    this.ignoredWatch = new IgnoredInterruptWatch(world, () => this.reportIgnored());
    this.card = new Card(spec, {
      bus: world.bus,
      line: { set: (asserted) => this.setPin(asserted), servicing: (active) => this.servicing(active) },
      now: () => this.now,
      wakeAt: (time) => this.wake.set((this.wakeAt = time)),
      timeFor: (task, length) => this.timeFor(task, length),
      transmit: (frame) => world.transmit(frame),
    });
    const { gauges } = this.card;
    this.room = new Room(gauges, world.peek);
    // Where the processors cannot be seen, only an access proves that they run.
    this.processors = new Processors(() => world.processorTime() ?? this.accesses);
    this.wire = timing.lineRate
      ? new LineRateWire(gauges, this.far, this.processors)
      : new UnlimitedWire(this.processors);
    this.batching = timing.lineRate ? undefined : new Batching(gauges, this.room);
  }

  regionSize(region: number): number {
    return this.card.regionSize(region);
  }

  read(region: number, offset: number, width: number): number {
    if (region === ROM_REGION) return this.card.read(region, offset, width);
    this.enterAccess(region, offset);
    if (region === CONFIG_REGION || offset >= HOST.DIO_DATA.offset) this.batching?.hurry();
    const value = this.card.read(region, offset, width);
    this.leave();
    return value;
  }

  write(region: number, offset: number, width: number, value: number): void {
    this.enterAccess(region, offset);
    this.card.write(region, offset, width, value);
    this.leave();
  }

  reset(): void {
    this.enter();
    this.card.reset();
    this.leave();
  }

  dmaDone(succeeded: boolean): void {
    this.far.heard(this.enter());
    this.transferring = false;
    this.card.dmaDone(succeeded);
    this.leave();
  }

  /** Returns 0 if the card has taken the frame, or else when to offer it again. */
  offer(frame: Offer): number {
    const now = this.enter();
    const obstacle = this.room.obstacle(now);
    const arrival = this.wire.arrivalTime(frame, obstacle, now);
    this.blocked = arrival > now && obstacle !== undefined;
    if (arrival > now) {
      this.showPin();
      return arrival;
    }
    this.card.receive(frame);
    this.leave();
    return 0;
  }

  /** The frame arrives now, room or not, as it does for a driver whose processor is busy elsewhere. */
  force(frame: Frame): void {
    this.enter();
    this.card.receive(frame);
    this.leave();
  }

  plug(partner: number): void {
    this.enter();
    this.card.plug(partner);
    this.leave();
  }

  setCongested(congested: boolean): void {
    this.enter();
    this.congestionEnd.set(congested ? this.now + MAX_CONGESTION_US : Infinity);
    this.card.setCongested(congested);
    this.leave();
  }

  inject(fault: Fault, count: number): void {
    this.enter();
    this.card.inject(fault, count);
    this.leave();
  }

  save(): { card: object; timing: object } {
    return { card: this.card.save(), timing: part.save(this) as object };
  }

  /** The world's clock must have gone on from the time of the save. */
  restore({ card, timing }: { card: object; timing: object }): void {
    part.check(timing, this, 'timing');
    this.enter();
    this.card.restore(card);
    part.load(timing, this);
    this.world.line.set(this.pin === 'seen');
  }

  private tick(): void {
    this.enter();
    this.wakeAt = Infinity;
    this.card.tick();
    this.leave();
  }

  private timeFor(task: Task, length: number): number {
    if (task === 'frame') return this.wire.sendTime(length, this.now, this.due);
    if (task === 'txList') return this.batching?.listTime(this.now) ?? 0;
    return this.timing.parts[task];
  }

  private setPin(asserted: boolean): void {
    this.pin = asserted ? 'late' : 'down';
    this.ignoredWatch.restart(asserted, this.now);
    if (!asserted) this.world.line.set(false);
  }

  /** The service ends with an Ack. */
  private servicing(active: boolean): void {
    if (!active) this.ignoredWatch.restart(this.pin !== 'down', this.now);
    this.world.line.servicing(active);
  }

  /** A card without the bus has been left by its driver, or by QEMU. */
  private reportIgnored(): void {
    if (!this.card.gauges.busMaster) return;
    const detail = 'the pin has been up for 2 s with no Ack';
    this.card.context.events.finding?.(
      { rule: 'interrupt-ignored', subject: 'HOST_INT', detail },
      this.enter(),
    );
  }

  private showPin(): void {
    if (this.pin !== 'late') return;
    const time = this.batching?.pinTime(this.now, this.blocked) ?? 0;
    this.latePin.set(time > this.now ? time : Infinity);
    if (time > this.now) return;
    this.pin = 'seen';
    this.far.awaitGuest(this.now);
    this.world.line.set(true);
  }

  private enter(): number {
    this.now = this.world.now();
    this.due = Math.min(this.now, this.wakeAt);
    return this.now;
  }

  private enterAccess(region: number, offset: number): void {
    this.far.heard(this.enter());
    this.accesses++;
    if (region !== CONFIG_REGION && offset >= HOST.DIO_DATA.offset) this.ignoredWatch.dioUsed();
  }

  private leave(): void {
    const { transferring } = this.card.gauges;
    if (transferring && !this.transferring) this.far.awaitGuest(this.now);
    this.transferring = transferring;
    this.batching?.follow(this.now);
    this.showPin();
    if (this.blocked) this.world.resume();
  }
}
