import type { Chip } from '../chip/chip.ts';
import type { Channel } from '../chip/dma.ts';
import { RX, type List } from '../chip/list.ts';
import { DIO, IntType, NetConfig } from '../chip/registers.ts';
import { typeOf } from '../chip/storm-watch.ts';
import type { Medium } from '../chip/wiring.ts';

const FIRST_BAR = 0x10;

const nextList = ({ state, list }: Channel): number | undefined => (state === 'running' ? list : undefined);

/** What can be read off a card as often as every frame. Reading changes nothing and allocates nothing. */
export class Gauges {
  constructor(
    private readonly chip: Chip,
    private readonly medium: Medium,
  ) {}

  /** In Mbit/s; 0 with no link. */
  get speed(): number {
    return this.medium.speed;
  }

  get busMaster(): boolean {
    return this.chip.config.busMaster;
  }

  /** Where its I/O ports begin. */
  get port(): number {
    return this.chip.config.read(FIRST_BAR, 4) & ~3;
  }

  /** Whether a frame from the cable could reach a list at all. */
  get listening(): boolean {
    const { config, dio, mac } = this.chip;
    return config.busMaster && dio.macRunning && !mac.rxStopped && this.medium.hearsCable;
  }

  get rxFifoInUse(): boolean {
    return this.chip.mac.rxFifo.frames > 0;
  }

  /** The list that a channel fetches next, if it is running. */
  get rxList(): number | undefined {
    return nextList(this.chip.receiver.channel);
  }

  /** Whether the next Rx list holds a frame that the driver has not taken. Give its header if that can be seen. */
  rxListUnread(list?: List): boolean {
    return this.chip.receiver.isUnread(list);
  }

  get txList(): number | undefined {
    return nextList(this.chip.transmitter.channel);
  }

  get oneFragment(): boolean {
    return this.chip.dio.has(DIO.NetConfig, NetConfig.OneFrag);
  }

  get rxUnacked(): number {
    return this.chip.interrupts.sources[RX].eof;
  }

  get txUnacked(): number {
    const { sources } = this.chip.interrupts;
    return sources[0].eof + sources[1].eof;
  }

  get interruptsOn(): boolean {
    return this.chip.interrupts.enabled;
  }

  /** Whether the pending interrupt is an ordinary end of frame. */
  get routine(): boolean {
    const type = typeOf(this.chip.interrupts.cause);
    return type === IntType.RxEOF || type === IntType.TxEOF;
  }

  /** Whether the driver has dealt with all that the channels did, and gave them no more to send. */
  get settled(): boolean {
    const { interrupts, transmitter, mac } = this.chip;
    const acknowledged = interrupts.sources.every(({ eof, eoc }) => eof + eoc === 0);
    return acknowledged && !transmitter.hasWork && mac.rxFifo.frames === 0;
  }

  get transferring(): boolean {
    return this.chip.dma.busy;
  }
}
