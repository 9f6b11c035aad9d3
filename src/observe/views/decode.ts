import type { Board } from '../../device/board/catalogue.ts';
import { DP83840A, INTERNAL_PHY, PHY_ADDRESSES, TNETE211 } from '../../device/board/phy-registers.ts';
import { dioOffset } from '../../device/chip/dio.ts';
import type { CardEvent } from '../../device/chip/events.ts';
import { commandOf } from '../../device/chip/host-registers.ts';
import { RX } from '../../device/chip/list.ts';
import { barsOf } from '../../device/chip/pci-config.ts';
import { CONFIG, DIO, DioAdr, HOST, HostCmd, IntType } from '../../device/chip/registers.ts';
import { barRegisters } from '../../device/pci/config-space.ts';
import { CONFIG_REGION } from '../../device/pci/function.ts';
import { allOnes, fieldValue, hex, type Register, type RegisterTable } from '../../device/pci/registers.ts';

export type Space = 'config' | 'host' | 'dio' | 'sram';

/** The part of an access that falls on one register. */
export interface Touch {
  space: Space;
  /** Left out where there is none. */
  register?: Register;
  /** The register's name, with the byte at which the access starts if that is not its first. */
  name: string;
  width: number;
  value: number;
  /** The value as it lies in the register, which is where the fields are. For a write to HOST_CMD, the whole command. */
  placed: number;
}

const PHY_TABLES = { internal: INTERNAL_PHY, dp83840: DP83840A, dp83840a: DP83840A, tnete211: TNETE211 };

/** Names the registers of one board. */
export class Decoder {
  readonly tables: Record<Space, RegisterTable>;
  readonly phys = new Map<number, RegisterTable>();
  private readonly rows = new Map<RegisterTable, Register[]>();

  constructor(readonly board: Board) {
    this.tables = {
      config: { ...CONFIG, ...barRegisters(barsOf(board.memoryBarFirst), 0) },
      host: HOST,
      dio: DIO,
      sram: {},
    };
    const { externalPhy, internalPhy } = board;
    if (externalPhy !== undefined && externalPhy !== 'bit-rate' && Object.hasOwn(PHY_TABLES, externalPhy))
      this.phys.set(PHY_ADDRESSES[externalPhy], PHY_TABLES[externalPhy]);
    if (internalPhy) this.phys.set(PHY_ADDRESSES.internal, PHY_TABLES.internal);
  }

  /** An access to DIO_DATA touches the registers behind it. */
  touches(event: CardEvent<'access'>): Touch[] {
    const { region, offset, width, value, dio } = event;
    const command = commandIn(event);
    if (command !== undefined)
      return [{ ...this.split('host', offset, width, value)[0], placed: command >>> 0 }];
    if (region === CONFIG_REGION) return this.split('config', offset, width, value);
    const lane = offset - HOST.DIO_DATA.offset;
    if (lane < 0) return this.split('host', offset, width, value);
    if (dio & DioAdr.RAM_Adr) return this.split('sram', dio & DioAdr.Address, width, value);
    return this.split('dio', dioOffset(dio, lane), width, value);
  }

  phyRegister(phy: number, number: number): Register | undefined {
    // The first four are the same in every PHY, present or not.
    const table = this.phys.get(phy) ?? (number < 4 ? DP83840A : undefined);
    return table && this.registerAt(table, 2 * number);
  }

  private registerAt(table: RegisterTable, at: number): Register | undefined {
    if (!this.rows.has(table)) this.rows.set(table, Object.values(table));
    return this.rows.get(table)?.find(({ offset, width }) => at >= offset && at < offset + width);
  }

  private split(space: Space, offset: number, total: number, bytes: number): Touch[] {
    const touches: Touch[] = [];
    for (let done = 0, width; done < Math.min(total, 4); done += width) {
      const register = this.registerAt(this.tables[space], offset + done);
      const within = offset + done - (register?.offset ?? offset + done);
      const nextKnown =
        [1, 2, 3].find((ahead) => this.registerAt(this.tables[space], offset + done + ahead)) ?? 4;
      width = Math.min(total - done, register ? register.width - within : nextKnown);
      const value = ((bytes >>> (8 * done)) & allOnes(width)) >>> 0;
      const name = register ? register.name + (within > 0 ? `+${within}` : '') : `${hex(offset + done, 2)}h`;
      touches.push({ space, register, name, width, value, placed: value * 256 ** within });
    }
    return touches;
  }
}

/** The whole command that an access gives, if it is a write to HOST_CMD. */
export function commandIn({
  region,
  offset,
  width,
  write,
  value,
  operands = 0,
}: CardEvent<'access'>): number | undefined {
  const isCommand = write && region !== CONFIG_REGION && offset < HOST.HOST_CMD.width && width > 0;
  return isCommand ? commandOf(operands, offset, width, value) : undefined;
}

export interface ListCause {
  channel: number;
  eoc: boolean;
}

/** What a value of HOST_INT is about, if it is an EOF or an EOC. */
export function listCause(hostInt: number): ListCause | undefined {
  // Spelt out, because this runs for every interrupt.
  const [type, vector] = [(hostInt >> 2) & 7, (hostInt >> 5) & 0xff];
  const eoc = type === IntType.RxEOC || type === IntType.TxEOC;
  if (type === IntType.RxEOF || type === IntType.RxEOC)
    return vector === 0 ? { channel: RX, eoc } : undefined;
  return (eoc || type === IntType.TxEOF) && vector < RX ? { channel: vector, eoc } : undefined;
}

/** The Ack of an EOF or an EOC that an access gives. */
export function ackIn(event: CardEvent<'access'>): (ListCause & { count: number }) | undefined {
  const command = commandIn(event) ?? 0;
  const cause = command & HostCmd.Ack ? listCause(command >>> 16) : undefined;
  return cause && { channel: cause.channel, eoc: cause.eoc, count: command & HostCmd.Count };
}

/** What an access reads from HOST_INT, or 0. */
export function causeIn({ region, offset, width, write, value }: CardEvent<'access'>): number {
  const within = HOST.HOST_INT.offset - offset;
  return !write && region !== CONFIG_REGION && within >= 0 && within < width ? value >>> (8 * within) : 0;
}

/** Whether an access only sets DIO_ADR or uses NetSio. These come by the thousand, and other events sum them up. */
export function movesPins({ region, offset, width, write, value, dio }: CardEvent<'access'>): boolean {
  if (region === CONFIG_REGION) return false;
  const lane = offset - HOST.DIO_DATA.offset;
  if (lane >= 0) return width === 1 && !(dio & DioAdr.RAM_Adr) && dioOffset(dio, lane) === DIO.NetSio.offset;
  const within = HOST.HOST_INT.offset - offset;
  if (within <= 0 || within > HOST.DIO_ADR.width) return false;
  // A wider write reaches HOST_INT, where a 0 does nothing.
  return width <= within || (write && value >>> (8 * within) === 0);
}

/** The bits that are set, and the wider fields that are not 0. */
export function fieldNames(register: Register | undefined, value: number): string[] {
  return Object.entries(register?.fields ?? {})
    .filter(([, field]) => fieldValue(value, field) !== 0)
    .map(([name, field]) => (typeof field === 'number' ? name : `${name}=${fieldValue(value, field)}`));
}
