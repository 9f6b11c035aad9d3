import { count, mapOf, oneOf, type Fields } from '../pci/state.ts';

/** The faults that the card can be made to have, each with what it does. N is the number given with it. */
export const FAULTS = {
  crc: 'the next N frames arrive with a wrong CRC',
  'code-error': 'the next N frames arrive with a code error',
  overrun: 'the next N frames find the Rx FIFO full',
  deferral: 'the next N frames sent wait for the medium',
  collision: 'the next N frames sent collide once',
  'multi-collision': 'the next N frames sent collide several times',
  'excessive-collisions': 'the next N frames are given up after 16 collisions',
  'late-collision': 'the next N frames are lost to a late collision',
  underrun: 'the next N frames are lost to an empty Tx FIFO, unless the commit level is a whole frame',
  heartbeat: 'the next N frames sent get no SQE heartbeat',
  'counter-overflow': 'counter N, from 1 to 12 in the order of their registers, jumps past half full',
  'lost-interrupt':
    'the next N interrupts miss the pin, each until another cause comes or the faults are cleared',
  'adapter-check':
    'an adapter check with code N, from 1 to 7. Parity errors, 1 and 2, need the PCI command to ask for a response',
  'tx-hang': 'the transmitter stands still until the chip is reset',
  jabber: 'the PHYs latch jabber',
  'remote-fault': 'the PHYs latch a remote fault',
  'dead-eeprom': 'the EEPROM does not answer, until cleared',
  'dead-phy': 'the PHYs neither answer nor carry frames, until cleared',
  'slow-phy':
    'a PHY that the driver resets takes the 500 ms that IEEE 802.3 allows, and no writes meanwhile, until cleared',
  clear: 'ends all faults',
} as const;

export type Fault = keyof typeof FAULTS;
const FAULT_NAMES = Object.keys(FAULTS);

/** The faults that are in force, each with how many times it has yet to strike. */
export class Faults {
  static readonly SAVED: Fields = { armed: mapOf(oneOf(...FAULT_NAMES), count, FAULT_NAMES.length) };
  readonly armed = new Map<Fault, number>();

  has(fault: Fault): boolean {
    return this.armed.size > 0 && this.armed.has(fault);
  }

  /** Whether the fault strikes now, which uses it up once. */
  strikes(fault: Fault): boolean {
    if (!this.has(fault)) return false;
    const left = (this.armed.get(fault) ?? 0) - 1;
    if (left > 0) this.armed.set(fault, left);
    else this.armed.delete(fault);
    return true;
  }
}
