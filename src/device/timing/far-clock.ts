import { time, type Fields } from '../pci/state.ts';

/** What an access costs on PCI, and how much of the host's time after one is blamed on its round trip. */
const ACCESS_US = 1;
const ROUND_TRIP_US = 500;
/** How long QEMU may take to deliver an interrupt or to answer a transfer. */
const DELIVERY_US = 20_000;

/** The time that a real machine would have needed: the host's, less what the transport took. */
export class FarClock {
  static readonly SAVED: Fields = { time, readAt: time, freeUntil: time };
  private time = 0;
  private readAt = 0;
  private freeUntil = 0;

  read(now: number): number {
    this.time += Math.max(0, now - Math.max(this.readAt, this.freeUntil));
    this.readAt = now;
    return this.time;
  }

  /** The guest has made an access, or a transfer has ended. */
  heard(now: number): void {
    this.time = this.read(now) + ACCESS_US;
    this.freeUntil = now + ROUND_TRIP_US;
  }

  /** An interrupt or a transfer is on its way to the guest. */
  awaitGuest(now: number): void {
    this.read(now);
    this.freeUntil = now + DELIVERY_US;
  }
}
