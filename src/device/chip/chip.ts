import { CONFIG_REGION, type DmaBus, type InterruptLine } from '../pci/function.ts';
import { allOnes } from '../pci/registers.ts';
import { part, word, type Fields } from '../pci/state.ts';
import { checkWord, type RaiseCheck } from './adapter-check.ts';
import type { Context } from './context.ts';
import { Dio } from './dio.ts';
import { Dma, setList } from './dma.ts';
import { HostRegisters, type Commands } from './host-registers.ts';
import { Interrupts } from './interrupts.ts';
import { RX, listName } from './list.ts';
import { Mac } from './mac.ts';
import { PciConfig } from './pci-config.ts';
import { Receiver } from './receiver.ts';
import { CONFIG, NetSts } from './registers.ts';
import { SerialPins } from './serial-pins.ts';
import type { Timer } from './timeline.ts';
import { Transmitter } from './transmitter.ts';
import type { Wiring } from './wiring.ts';

/** Steps in one turn, so that an endless chain cannot starve the registers. */
const STEP_BUDGET = 256;

export interface Silicon {
  revision: number;
  memoryBarFirst: boolean;
  romSize: number;
  /** The one thing that no chip does: a group also passes on the hash bit that Linux sets for it. */
  linuxHash: boolean;
}

/** The ThunderLAN: its blocks, and the few acts that concern several of them. */
export class Chip implements Commands {
  static readonly SAVED: Fields = {
    config: part,
    dio: part,
    host: part,
    interrupts: part,
    mac: part,
    transmitter: part,
    receiver: part,
    pins: part,
    dma: part,
    nextTurn: part,
    stopsDue: word,
  };
  readonly config: PciConfig;
  readonly dio: Dio;
  readonly host: HostRegisters;
  readonly interrupts: Interrupts;
  readonly mac: Mac;
  readonly transmitter: Transmitter;
  readonly receiver: Receiver;
  readonly pins: SerialPins;
  readonly dma: Dma;
  private readonly nextTurn: Timer;
  /** NetSts bits of Stop commands that wait for the transfer in flight. */
  private stopsDue = 0;

  constructor(
    private readonly context: Context,
    { revision, memoryBarFirst, romSize, linuxHash }: Silicon,
    bus: DmaBus,
    line: InterruptLine,
    private readonly wiring: Wiring,
  ) {
    const { raiseCheck } = this;
    this.pins = new SerialPins(context, wiring);
    this.config = new PciConfig(memoryBarFirst, romSize, this.pins);
    this.dio = new Dio(context, revision, this.pins, wiring.medium);
    this.interrupts = new Interrupts(context, this.dio, line, raiseCheck);
    this.host = new HostRegisters(context, this.dio, this.interrupts, this);
    this.dma = new Dma(context, bus, raiseCheck);
    this.mac = new Mac(context, this.dio, wiring.medium, linuxHash);
    this.transmitter = new Transmitter(context, this.dio, this.dma, this.mac, this.interrupts, raiseCheck);
    this.receiver = new Receiver(context, this.dio, this.dma, this.mac, this.interrupts, raiseCheck);
    this.nextTurn = context.time.timer();
  }

  pciReset(): void {
    this.reset('hard');
    this.config.autoload(this.wiring.eeprom, this.dio.registers.bytes);
  }

  softReset(): void {
    this.reset('soft');
  }

  /** Call once its fields are loaded. A transfer that the old bus had in hand is made again on the new one. */
  restored(): void {
    this.dma.restored((channel, purpose) =>
      (channel === RX ? this.receiver : this.transmitter).buffer(purpose),
    );
    if (this.dma.busy) this.nextTurn.start(0);
  }

  read(region: number, offset: number, width: number): number {
    if (region === CONFIG_REGION) return this.config.read(offset, width);
    return this.config.decodes(region) ? this.host.read(offset, width) : allOnes(width);
  }

  write(region: number, offset: number, width: number, value: number): void {
    if (region === CONFIG_REGION) this.config.write(offset, width, value);
    else if (this.config.decodes(region)) this.host.write(offset, width, value);
    if (region === CONFIG_REGION && !this.config.busMaster) this.dma.loseBus();
    // DMA waits for the next tick, so that the write is answered first.
    if (this.transmitter.hasWork || this.receiver.hasWork || this.dma.busy) this.nextTurn.start(0);
  }

  go(index: number, list: number): void {
    const { context } = this;
    const channel = index === RX ? this.receiver.channel : this.transmitter.channels[index];
    if (this.interrupts.checked)
      return context.report('command-after-check', 'HOST_CMD', 'GO came before Ad_Rst');
    if (channel.state === 'running') {
      return context.report(
        'go-while-running',
        listName(index, list),
        `the channel is still at ${listName(index, channel.list)}`,
      );
    }
    if (!this.config.busMaster)
      context.report('master-disabled', listName(index, list), 'GO came with bus mastering off');
    channel.state = 'running';
    setList(context, channel, list);
    context.events.go?.({ channel: index, list: channel.list });
    if (index !== RX) return;
    this.mac.rxStopped = false;
    this.receiver.open();
  }

  stop(rx: boolean): void {
    (rx ? this.receiver : this.transmitter).halt('stopped');
    this.dma.stop(rx);
    this.mac.rxStopped ||= rx;
    this.stopsDue |= rx ? NetSts.RXSTOP : NetSts.TXSTOP;
  }

  readonly raiseCheck: RaiseCheck = (code, channel, fields) => {
    if (this.interrupts.checked || !this.config.recordError(code)) return;
    const word = checkWord(code, channel, fields);
    this.context.counters.adapterChecks++;
    this.context.events.check?.({ word });
    this.haltChannels();
    this.mac.rxStopped = true;
    this.host.showCheck(word);
    this.interrupts.enterCheck();
  };

  dmaDone(succeeded: boolean): void {
    this.dma.finish(succeeded);
  }

  /** Gives the channels the bus until both wait or the budget is spent. Rx goes first, since it cannot wait. */
  work(): void {
    const { dma, receiver, transmitter } = this;
    if (!this.config.busMaster) return;
    dma.retryOwed();
    for (let steps = 0; steps < STEP_BUDGET; steps++) {
      if (dma.busy) return;
      this.interrupts.landed();
      if (!receiver.step() && !transmitter.step()) return;
    }
    this.nextTurn.start(0);
  }

  /** Brings the pins up to date with the state. Every input ends with it. */
  settle(): void {
    if (this.stopsDue !== 0 && !this.dma.busy) {
      this.dio.raiseStatus(this.stopsDue);
      this.stopsDue = 0;
    }
    this.dio.samplePins();
    this.interrupts.update();
  }

  private reset(kind: 'hard' | 'soft'): void {
    this.haltChannels();
    this.stopsDue = 0;
    this.context.faults.armed.delete('tx-hang');
    this.config.set(CONFIG.Nvram, 0);
    this.dio.reset(kind);
    this.host.reset();
    this.mac.reset();
    this.interrupts.reset();
  }

  private haltChannels(): void {
    this.dma.abandon();
    this.transmitter.halt('idle');
    this.receiver.halt('idle');
  }
}
