import type { Frame } from './frame.ts';

/** A data pin's level as the chip drives it, or undefined while it lets go. */
export type Drive = boolean | undefined;

export interface EepromPins {
  readonly present: boolean;
  /** The data line while the chip does not drive it. */
  readonly data: boolean;
  drive(clock: boolean, data: Drive): void;
  /** The chip's own read at PCI reset. */
  load(address: number, length: number): Buffer;
}

export interface MiiPins {
  /** MDIO while the chip does not drive it. */
  readonly data: boolean;
  /** A PHY is pulling MDIO low, which is its interrupt request. */
  readonly interrupting: boolean;
  drive(clock: boolean, data: Drive, inReset: boolean): void;
}

/** The MAC's view of whichever PHY has its data pins. */
export interface Medium {
  /** In Mbit/s; 0 with no link. */
  readonly speed: number;
  readonly fullDuplex: boolean;
  readonly hearsCable: boolean;
  /** Tells the board what the chip's configuration pins say. */
  select(netConfig: number, acommit: number): void;
  /** Where a frame from the MAC goes. A frame in return is what comes straight back. */
  route(frame: Frame): 'sent' | 'no-link' | Frame;
  /** Call for a frame that `route` has sent, with the MAC's duplex. */
  toCable(frame: Frame, fullDuplex: boolean): void;
}

/** What the chip's pins are soldered to. */
export interface Wiring {
  eeprom: EepromPins;
  mii: MiiPins;
  medium: Medium;
}
