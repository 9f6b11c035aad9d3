import { rmSync } from 'node:fs';
import { closeFd } from '../../host/libc.ts';
import type { Log } from '../../host/log.ts';
import { Ready, type Alarm, type Clock, type EventLoop } from '../../host/loop.ts';
import { acceptConnection, listenUnix, peerPid } from '../../host/unix-socket.ts';
import { HEADER, PciCommand } from '../../device/pci/config-space.ts';
import {
  CONFIG_REGION,
  type DmaBus,
  type InterruptLine,
  type PciFunction,
} from '../../device/pci/function.ts';
import { GuestMemory } from './guest-memory.ts';
import { Intx } from './intx.ts';
import { Session, type Slot } from './session.ts';

/** A connection that says nothing must not keep the device from a real client. */
const HANDSHAKE_US = 5_000_000;
/** Reads spent on finding out whether the present client has in fact left. */
const MAX_DRAIN_READS = 16;

/** Serves one PCI function over vfio-user, to one client at a time. */
export class VfioServer<Device extends PciFunction> {
  readonly device: Device;
  readonly memory: GuestMemory;
  /** The process of the latest client. */
  clientPid = 0;
  /** Called before each of the client's register accesses. */
  beforeAccess?: () => void;
  private readonly slot: Slot;
  private readonly handshake: Alarm;
  private listener?: { fd: number; path: string };
  private session?: Session;

  constructor(
    loop: EventLoop,
    log: Log,
    makeDevice: (bus: DmaBus, line: InterruptLine) => Device,
    clock: Clock = loop,
  ) {
    const intx = new Intx(loop, clock);
    this.memory = new GuestMemory((succeeded) => this.device.dmaDone(succeeded));
    this.device = makeDevice(this.memory, intx);
    this.slot = {
      loop,
      log,
      device: this.device,
      memory: this.memory,
      intx,
      requests: 0,
      beforeAccess: () => this.beforeAccess?.(),
    };
    this.handshake = loop.alarm(() => {
      if (!this.connected) this.session?.connection.close('it sent no VERSION within 5 s');
    });
  }

  get connected(): boolean {
    return this.session?.negotiated ?? false;
  }

  get requests(): number {
    return this.slot.requests;
  }

  /** For looking and listening. */
  get line(): Pick<Intx, 'signalledAt' | 'onAction'> {
    return this.slot.intx;
  }

  /** Raises the guest's line with no cause in the device, as another device on that line does. */
  strayInterrupt(): void {
    this.slot.intx.fire();
  }

  /** `read` has QEMU read a BAR, after which it lowers the line. The device does not see that. */
  async endStrayInterrupt(read: () => Promise<unknown>): Promise<void> {
    this.slot.withheld = true;
    await read().finally(() => (this.slot.withheld = false));
  }

  /**
   * Signals the line now if it is due, and from now on at no other time. A signal to a running guest lands on
   * an instruction that the host chooses, so lockstep calls this while the guest stands. Returns whether it signalled.
   */
  pollInterrupt(): boolean {
    return this.slot.intx.poll();
  }

  /** During a pause accesses are answered, but the line is not signalled and no transfer ends. */
  setPaused(paused: boolean): void {
    this.slot.intx.setPaused(paused);
    this.memory.setPaused(paused);
  }

  /** For a client that has loaded a saved machine: its line is low, and it has no transfer in hand. */
  forgetPast(): void {
    this.memory.outcome = undefined;
    this.slot.intx.set(false);
    this.slot.intx.forget();
  }

  listen(path: string): void {
    const fd = listenUnix(path);
    this.listener = { fd, path };
    this.slot.loop.watch(fd, Ready.IN, () => this.accept(fd));
  }

  close(): void {
    this.session?.end();
    if (!this.listener) return;
    this.slot.loop.unwatch(this.listener.fd);
    rmSync(this.listener.path, { force: true });
    closeFd(this.listener.fd);
    this.listener = undefined;
  }

  private accept(listener: number): void {
    const fd = acceptConnection(listener);
    if (fd === undefined) return;
    // A new client may connect before the old one's end of file has been read.
    for (let reads = 0; reads < MAX_DRAIN_READS && this.session?.connection.receive();) reads++;
    if (this.session) {
      closeFd(fd);
      this.slot.log.warn(
        'refused a second client: the card serves one at a time, so start a server for each',
      );
      return;
    }
    this.clientPid = peerPid(fd);
    this.session = new Session(this.slot, fd, (reason) => this.release(reason));
    this.handshake.set(this.slot.loop.now() + HANDSHAKE_US);
  }

  private release(reason: string | undefined): void {
    const { log, device, memory, intx } = this.slot;
    if (reason) log.warn(`closed the client's connection: ${reason}`);
    else if (this.connected) log.info('client disconnected');
    this.session = undefined;
    // The device keeps its state but, as with the kernel's VFIO, loses the bus until it is granted again.
    const command = device.read(CONFIG_REGION, HEADER.Command.offset, 2);
    device.write(CONFIG_REGION, HEADER.Command.offset, 2, command & ~PciCommand.Master);
    memory.detach();
    intx.disable();
  }
}
