import { Chip } from '../chip/chip.ts';
import { Context, type Pace } from '../chip/context.ts';
import type { Fault } from '../chip/faults.ts';
import type { Frame } from '../chip/frame.ts';
import { COUNTERS, overflowJump } from '../chip/statistics.ts';
import {
  CONFIG_REGION,
  ROM_REGION,
  type DmaBus,
  type InterruptLine,
  type PciFunction,
} from '../pci/function.ts';
import type { Register } from '../pci/registers.ts';
import { part, versioned, type Fields, type Shape } from '../pci/state.ts';
import type { Board } from './catalogue.ts';
import { Eeprom } from './eeprom.ts';
import { FrontEnd } from './front-end.ts';
import { Gauges } from './gauges.ts';
import { MiiBus } from './mii-bus.ts';
import { Status } from './phy-registers.ts';
import { romWindow } from './rom.ts';
import { takeSnapshot, type Snapshot } from './snapshot.ts';
import { UPGRADES } from './upgrades.ts';

/** All that a card is made from. A trace begins with it. */
export interface CardSpec {
  board: Board;
  /** Lets a group pass on the hash bit that Linux sets for it, which no chip does. */
  linuxHash: boolean;
  eeprom: Uint8Array;
  rom?: Uint8Array;
}

/** All that a card touches. None of it may call back into the card before returning. */
export interface Surroundings {
  bus: DmaBus;
  line: InterruptLine;
  /** In whole microseconds. */
  now(): number;
  /** Asks for one `tick` at that time, in place of any asked for before. */
  wakeAt(time: number): void;
  timeFor: Pace;
  transmit(frame: Frame): void;
}

/** A change to any `SAVED` table of the chip or the board needs an upgrade. */
export const CARD_STATE: Shape = versioned(part, UPGRADES);

/** A ThunderLAN on its board. Each public method is one input: it latches the time, acts, and settles the pins. */
export class Card implements PciFunction {
  static readonly SAVED: Fields = { context: part, chip: part, eeprom: part, frontEnd: part, mii: part };
  readonly context: Context;
  readonly gauges: Gauges;
  private readonly chip: Chip;
  private readonly eeprom: Eeprom;
  private readonly frontEnd: FrontEnd;
  private readonly mii: MiiBus;
  private readonly rom: Buffer;
  private nextWake = Infinity;

  constructor(
    readonly spec: CardSpec,
    private readonly world: Surroundings,
  ) {
    const { board, linuxHash } = spec;
    const context = (this.context = new Context());
    this.rom = romWindow(spec.rom, board.romSocket);
    this.eeprom = new Eeprom(context, Buffer.from(spec.eeprom));
    this.frontEnd = new FrontEnd(context, board, (frame) => world.transmit(frame));
    this.mii = new MiiBus(context, this.frontEnd.managed, board.mdioPulledUp);
    const wiring = { eeprom: this.eeprom, mii: this.mii, medium: this.frontEnd };
    const silicon = { ...board, romSize: this.rom.length, linuxHash };
    this.chip = new Chip(context, silicon, world.bus, world.line, wiring);
    this.chip.pciReset();
    this.gauges = new Gauges(this.chip, this.frontEnd);
    context.pace = world.timeFor;
  }

  /** Looking clears nothing and is no input. */
  snapshot(): Snapshot {
    return takeSnapshot(this.spec.board, this.context, this.chip, this.frontEnd, this.eeprom);
  }

  /** All that has changed since it was made from its spec, as plain data. Saving is no input. */
  save(): object {
    return CARD_STATE.save(this) as object;
  }

  /** Takes on a state that a card of the same spec saved. It leaves the interrupt line to the caller. */
  restore(state: object): void {
    CARD_STATE.check(state, this, 'card');
    CARD_STATE.load(state, this);
    const { events, time } = this.enter();
    events.restore?.({ state });
    this.chip.restored();
    this.frontEnd.refresh();
    this.world.wakeAt((this.nextWake = time.next));
  }

  regionSize(region: number): number {
    return this.chip.config.regionSize(region);
  }

  read(region: number, offset: number, width: number): number {
    // The ROM is constant and QEMU reads all of it at once, so it is no input.
    if (region === ROM_REGION) return this.rom.readUIntLE(offset, width);
    const { events } = this.enter();
    const dio = this.chip.dio.address;
    const value = this.chip.read(region, offset, width);
    events.access?.({ region, offset, width, write: false, value, dio });
    this.checkDecode(region);
    this.leave();
    return value;
  }

  write(region: number, offset: number, width: number, value: number): void {
    const { dio, host } = this.chip;
    this.enter().events.access?.({
      region,
      offset,
      width,
      write: true,
      value,
      dio: dio.address,
      operands: host.operands,
    });
    this.checkDecode(region);
    this.chip.write(region, offset, width, value);
    this.leave();
  }

  reset(): void {
    this.enter().events.reset?.({});
    this.chip.pciReset();
    this.mii.reset();
    this.leave();
  }

  tick(): void {
    const { events, time } = this.enter();
    events.tick?.({});
    this.nextWake = Infinity;
    time.fireDue();
    this.workAndLeave();
  }

  dmaDone(succeeded: boolean): void {
    this.enter();
    this.chip.dmaDone(succeeded);
    this.workAndLeave();
  }

  receive(frame: Frame): void {
    this.enter().events.arrival?.({ data: frame.bytes.subarray(0, frame.length), flags: frame.flags });
    this.chip.mac.receive(frame);
    this.workAndLeave();
  }

  /** Changes the far end of the cable; 0 pulls the cable out. */
  plug(partner: number): void {
    this.enter().events.cable?.({ partner });
    this.frontEnd.plug(partner);
    this.leave();
  }

  setCongested(congested: boolean): void {
    this.enter().events.congestion?.({ congested });
    this.chip.mac.congested = congested;
    this.workAndLeave();
  }

  inject(fault: Fault, count: number): void {
    const { events, faults } = this.enter();
    events.fault?.({ fault, count });
    if (fault === 'clear') {
      faults.armed.clear();
      this.chip.interrupts.endLoss();
    } else if (fault === 'adapter-check') this.chip.raiseCheck(count, 0, 0);
    else if (fault === 'counter-overflow') this.overflow(COUNTERS.at(count - 1));
    else if (fault === 'jabber' || fault === 'remote-fault') {
      for (const phy of this.frontEnd.managed)
        phy.latch(fault === 'jabber' ? Status.Jabber : Status.RemoteFault);
    } else faults.armed.set(fault, count);
    this.frontEnd.refresh();
    this.workAndLeave();
  }

  private overflow(counter: Register | undefined): void {
    if (counter) this.chip.dio.statistics.count(counter, overflowJump(counter));
  }

  private checkDecode(region: number): void {
    if (region === CONFIG_REGION || this.chip.config.decodes(region)) return;
    this.context.report('decode-disabled', `BAR${region}`, 'it was accessed with its decoding off');
  }

  private enter(): Context {
    this.context.time.now = this.world.now();
    return this.context;
  }

  private workAndLeave(): void {
    this.chip.work();
    this.leave();
  }

  private leave(): void {
    this.chip.settle();
    const { next } = this.context.time;
    if (next !== this.nextWake) this.world.wakeAt((this.nextWake = next));
  }
}
