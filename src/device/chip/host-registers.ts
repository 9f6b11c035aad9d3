import { allOnes, hex } from '../pci/registers.ts';
import { dword, oneOf, type Fields } from '../pci/state.ts';
import type { Context } from './context.ts';
import type { Dio } from './dio.ts';
import type { Interrupts } from './interrupts.ts';
import { RX } from './list.ts';
import { DIO, HOST, HostCmd, NetConfig } from './registers.ts';

const TYPE = HostCmd.EOC | HostCmd.RT | HostCmd.Nes;
const TYPE_SHIFT = HOST.HOST_CMD.fields.Nes;
const CHANNEL_SHIFT = HOST.HOST_CMD.fields.Ch_Sel[1];
const SELECTORS = HostCmd.Ch_Sel | TYPE;
const RESERVED = 0x00030300;
/** CH_PARM's bit 0 tells that the slot signals at 5 V. */
const FIVE_VOLT = 1;

/** A write to part of HOST_CMD takes the selectors and the count that it lacks from earlier ones. */
export function commandOf(operands: number, offset: number, width: number, value: number): number {
  const lanes = allOnes(width) << (8 * offset);
  return (operands & ~lanes) | ((value << (8 * offset)) & lanes);
}

export function operandsAfter(command: number): number {
  return command & HostCmd.Ad_Rst ? 0 : command & (SELECTORS | HostCmd.Count);
}

/** What HOST_CMD asks of the rest of the chip. */
export interface Commands {
  go(channel: number, list: number): void;
  stop(rx: boolean): void;
  softReset(): void;
}

/** The 16 bytes behind both BARs. */
export class HostRegisters {
  static readonly SAVED: Fields = {
    operands: dword,
    parameter: dword,
    parameterState: oneOf('used', 'fresh', 'crossed'),
  };
  /** The selectors and the count, kept so that a command can be written a byte at a time. */
  operands = 0;
  private parameter = 0;
  /** What has happened since CH_PARM was last written and not yet used. */
  private parameterState: 'used' | 'fresh' | 'crossed' = 'used';

  constructor(
    private readonly context: Context,
    private readonly dio: Dio,
    private readonly interrupts: Interrupts,
    private readonly commands: Commands,
  ) {}

  reset(): void {
    this.operands = this.parameter = 0;
    this.parameterState = 'used';
  }

  showCheck(word: number): void {
    this.parameter = word;
  }

  /** A dword as it would read, with no side effect. DIO_DATA has no such view. */
  peek(dword: number): number {
    if (dword === HOST.HOST_CMD.offset) return this.operands & SELECTORS;
    if (dword === HOST.CH_PARM.offset) return this.parameter | (this.interrupts.checked ? 0 : FIVE_VOLT);
    return this.dio.address | (this.interrupts.cause << 16);
  }

  read(offset: number, width: number): number {
    const lane = offset & 3;
    const dword = offset - lane;
    if (dword === HOST.DIO_DATA.offset) return this.dataPort().read(lane, width);
    if (dword === HOST.DIO_ADR.offset && offset + width > HOST.HOST_INT.offset) this.interrupts.causeRead();
    return ((this.peek(dword) >>> (8 * lane)) & allOnes(width)) >>> 0;
  }

  write(offset: number, width: number, value: number): void {
    const lane = offset & 3;
    const lanes = allOnes(width) << (8 * lane);
    const bits = (value << (8 * lane)) & lanes;
    switch (offset - lane) {
      case HOST.HOST_CMD.offset:
        return this.execute(commandOf(this.operands, offset, width, value));
      case HOST.CH_PARM.offset:
        if (this.interrupts.checked) return;
        this.parameter = (this.parameter & ~lanes) | bits;
        this.parameterState = 'fresh';
        return;
      case HOST.DIO_ADR.offset:
        this.dio.address = ((this.dio.address & ~lanes) | bits) & 0xffff;
        if (bits >>> 16 !== 0) this.interrupts.silenced = true;
        return;
      default:
        return this.dataPort().write(lane, width, value);
    }
  }

  private dataPort(): Dio {
    if (this.parameterState === 'fresh') this.parameterState = 'crossed';
    return this.dio;
  }

  private execute(command: number): void {
    const { interrupts } = this;
    const count = command & HostCmd.Count;
    this.operands = operandsAfter(command);
    if (command & RESERVED)
      this.context.report(
        'reserved-bits',
        'HOST_CMD',
        `${hex(command)} sets bits ${hex(command & RESERVED)}`,
      );
    if (command & HostCmd.Ad_Rst) return this.commands.softReset();
    if (command & HostCmd.Ld_Tmr) interrupts.pacingCount = count;
    if (command & HostCmd.Ld_Thr) this.loadThreshold(command, count);
    if (command & HostCmd.Req_Int) interrupts.requestDummy();
    if (command & HostCmd.Ints_on) interrupts.enabled = true;
    if (command & HostCmd.Ints_off) interrupts.enabled = false;
    if (command & HostCmd.Ack) this.ack(command, count);
    if (command & HostCmd.Stop) this.commands.stop((command & HostCmd.RT) !== 0);
    else if (command & HostCmd.GO) this.go(command);
  }

  private loadThreshold(command: number, count: number): void {
    if (command & TYPE)
      return this.context.report(
        'threshold-selectors',
        'HOST_CMD',
        `Ld_Thr came with EOC, RT or Nes set: ${hex(command)}`,
      );
    const channel = this.channelOf(command);
    if (channel !== undefined) this.interrupts.setThreshold(channel, count);
  }

  private ack(command: number, count: number): void {
    const channel = command & HostCmd.Nes ? this.channelOf(command) : 0;
    // An Ack for a channel that does not exist still restarts pacing, as one of no type does.
    this.interrupts.ack(channel === undefined ? 0 : (command & TYPE) >> TYPE_SHIFT, channel ?? 0, count);
  }

  private go(command: number): void {
    const channel = this.channelOf(command);
    if (this.parameterState === 'crossed')
      this.context.report('dio-before-go', 'CH_PARM', 'DIO_DATA was used between writing it and GO');
    this.parameterState = 'used';
    if (channel !== undefined) this.commands.go(channel, this.parameter >>> 0);
  }

  private channelOf(command: number): number | undefined {
    const selected = (command & HostCmd.Ch_Sel) >> CHANNEL_SHIFT;
    const rx = (command & HostCmd.RT) !== 0;
    if (selected === 0) return rx ? RX : 0;
    if (selected === 1 && !rx && !this.dio.has(DIO.NetConfig, NetConfig.OneChan)) return 1;
    this.context.report(
      'no-such-channel',
      'HOST_CMD',
      `${hex(command)} selects ${rx ? 'Rx' : 'Tx'} channel ${selected}`,
    );
    return undefined;
  }
}
