import type { CardEvent } from '../../device/chip/events.ts';
import { DIO, HOST, HostCmd, IntType } from '../../device/chip/registers.ts';
import { typeOf } from '../../device/chip/storm-watch.ts';
import type { Topic } from '../api/failure.ts';

export const DIO_SIZE = 0x100;
const PHY_STATUS = 1;
const HANDLED: Record<number, Topic> = {
  [IntType.TxEOF]: 'sent',
  [IntType.TxEOC]: 'sent',
  [IntType.RxEOF]: 'received',
  [IntType.RxEOC]: 'received',
  [IntType.Statistics]: 'counters',
  [IntType.Status]: 'status',
};

/** The first internal register that an access reaches, if it goes through DIO_DATA. */
export function internalOffset({ offset, dio }: CardEvent<'access'>): number | undefined {
  return offset < HOST.DIO_DATA.offset ? undefined : (dio & (DIO_SIZE - 4)) + offset - HOST.DIO_DATA.offset;
}

function topicOfRegister(offset: number, write: boolean): Topic | undefined {
  if (offset > DIO.Hash2.offset + 3 && offset < DIO.Acommit.offset) return 'counters';
  if (!write) return undefined;
  if (offset === DIO.LEDreg.offset) return 'led';
  if (offset === DIO.MaxRx.offset) return 'start';
  return offset === DIO.NetCmd.offset || (offset > DIO.DefMaxLat.offset && offset < DIO.Acommit.offset)
    ? 'filter'
    : undefined;
}

/** The part of a driver's work that an event shows it to be doing. */
export function topicOf(event: CardEvent<'access' | 'mii' | 'eeprom'>): Topic | undefined {
  if (event.type === 'eeprom') return 'eeprom';
  if (event.type === 'mii') return event.write ? 'phy' : event.register === PHY_STATUS ? 'poll' : undefined;
  const { offset, write, value } = event;
  const internal = internalOffset(event);
  if (internal !== undefined) return topicOfRegister(internal, write);
  if (offset === HOST.HOST_INT.offset && !write) return HANDLED[typeOf(value)];
  return offset === HOST.HOST_CMD.offset && write && value & HostCmd.Ad_Rst ? 'reset' : undefined;
}
