import type { EventFd } from '../../host/eventfd.ts';
import { Ready, type Alarm, type Clock, type EventLoop } from '../../host/loop.ts';
import type { InterruptLine, LineAction } from '../../device/pci/function.ts';

/** How long the next signal waits for a driver that leaves the pin up. */
const GRACE_US = 2000;
/** More accesses in a row than it takes to start a channel or to read every counter. */
const PROMPT_SIGNALS = 32;

/**
 * A level-triggered line over an eventfd: each signal masks the line until the client unmasks it.
 *
 * QEMU raises the guest's line when it reads a signal, and lowers and unmasks it after the guest's next BAR access.
 * That access usually comes before the driver has silenced the device. Signalling again at once would cost a useless
 * round trip, so that waits until the service is over. It also waits for a driver that makes access after access with
 * its interrupts off, as in a PHY's poll, since each would lower the line again.
 */
export class Intx implements InterruptLine {
  onAction?: (action: LineAction) => void;
  /** When the signal went that the client has yet to answer with an unmask. */
  signalledAt?: number;
  private trigger?: EventFd;
  private unmaskEvent?: EventFd;
  private asserted = false;
  /** At the client's own request. */
  private masked = false;
  /** The eventfd may hold a signal from `fire`, which is not ours to take back. */
  private fired = false;
  private polled = false;
  private paused = false;
  private graceUntil = 0;
  /** Signals that were unmasked since the pin rose, or since the last Ack. */
  private unheeded = 0;
  private readonly graceEnd: Alarm;

  constructor(
    private readonly loop: EventLoop,
    private readonly clock: Clock,
  ) {
    this.graceEnd = clock.alarm(() => {
      this.graceUntil = 0;
      this.update();
    });
  }

  set(asserted: boolean): void {
    this.asserted = asserted;
    if (!asserted) {
      this.graceUntil = this.unheeded = 0;
      this.withdraw();
    }
    this.update();
  }

  servicing(active: boolean): void {
    if (!active) this.graceUntil = this.unheeded = 0;
    // This is only for a driver that was signalled, and reading again does not extend it.
    else if (this.signalledAt !== undefined) this.beginGrace();
    this.update();
  }

  mask(masked: boolean): void {
    if (!masked && this.signalledAt !== undefined) {
      this.onAction?.('unmask');
      if (this.asserted && ++this.unheeded > PROMPT_SIGNALS) this.beginGrace();
    }
    if (masked) this.masked = true;
    else this.forget();
    this.update();
  }

  /** The client's line is low and unmasked, whatever was signalled. */
  forget(): void {
    this.signalledAt = undefined;
    this.masked = this.fired = false;
  }

  /** Nothing is signalled during a pause. */
  setPaused(paused: boolean): void {
    this.paused = paused;
    if (paused) this.withdraw();
    this.update();
  }

  /** Returns whether it signalled. After the first call, nothing else signals. */
  poll(): boolean {
    this.polled = true;
    return this.due && this.signal();
  }

  /** A signal with no cause in the device. */
  fire(): void {
    this.fired = true;
    this.trigger?.signal();
  }

  setTrigger(trigger: EventFd | undefined): void {
    this.trigger?.close();
    this.trigger = trigger;
    this.update();
  }

  /** Under KVM the kernel signals this at the guest's end of interrupt, in place of an unmask message. */
  setUnmaskEvent(event: EventFd | undefined): void {
    if (this.unmaskEvent) this.loop.unwatch(this.unmaskEvent.fd);
    this.unmaskEvent?.close();
    this.unmaskEvent = event;
    if (event) this.loop.watch(event.fd, Ready.IN, () => event.take() > 0 && this.mask(false));
  }

  disable(): void {
    this.setTrigger(undefined);
    this.setUnmaskEvent(undefined);
    this.forget();
  }

  private get due(): boolean {
    return this.asserted && !this.masked && this.signalledAt === undefined && !this.paused;
  }

  private beginGrace(): void {
    this.graceUntil ||= this.clock.now() + GRACE_US;
  }

  private update(): void {
    if (this.polled) return;
    const { due, graceUntil } = this;
    this.graceEnd.set(due && graceUntil > 0 ? graceUntil : Infinity);
    if (due && graceUntil === 0) this.signal();
  }

  private signal(): boolean {
    if (!this.trigger) return false;
    this.trigger.signal();
    this.signalledAt = this.clock.now();
    this.onAction?.('signal');
    return true;
  }

  /**
   * Takes back a signal that QEMU has not read, since it would raise a line that no access then lowers. QEMU holds
   * its big lock while it waits for our reply, so it has either read the signal before this access, and lowers the
   * line after it, or cannot read it until we have. KVM takes a signal at once, and lowers the line by itself.
   */
  private withdraw(): void {
    if (this.signalledAt === undefined || this.fired || this.unmaskEvent || !this.trigger?.take()) return;
    this.signalledAt = undefined;
    this.onAction?.('withdraw');
  }
}
