import { closeFd, libc } from '../../host/libc.ts';
import type { Alarm } from '../../host/loop.ts';
import { interfaceState, openTap } from '../../host/tap.ts';
import type { Backend, BackendContext } from './backend.ts';
import { PacketReader } from './packet-reader.ts';

const CHECK_US = 500_000;

/** A host TAP interface. The link is up while the interface exists and is up. */
export class TapBackend implements Backend {
  private fd?: number;
  private readonly reader: PacketReader;
  private readonly nextCheck: Alarm;

  constructor(
    private readonly context: BackendContext,
    private readonly name: string,
  ) {
    const { loop, port, log } = context;
    this.reader = new PacketReader(
      loop,
      (bytes, length) => port.receive(bytes, length),
      () => this.detach(),
    );
    this.nextCheck = loop.alarm(() => this.check());
    this.attach();
    if (interfaceState(name) === 'down')
      log.warn(`${name} is down, and so is the link; run: ip link set ${name} up`);
    this.check();
  }

  /** A TAP write never blocks, and fails only when there is no link. */
  send(bytes: Buffer, length: number): boolean {
    if (this.fd !== undefined) libc.write(this.fd, bytes, length);
    return true;
  }

  setPaused(paused: boolean): void {
    this.reader.setPaused(paused);
  }

  close(): void {
    this.nextCheck.set(Infinity);
    this.detach();
  }

  private attach(): void {
    try {
      this.reader.attach((this.fd = openTap(this.name)));
    } catch (cause) {
      const cure = `it must be an unused TAP interface of yours: sudo ip tuntap add ${this.name} mode tap user $USER`;
      throw new Error(`${(cause as Error).message}; ${cure}`, { cause });
    }
  }

  private detach(): void {
    this.reader.attach(undefined);
    if (this.fd !== undefined) closeFd(this.fd);
    this.fd = undefined;
    this.context.port.setUp(false);
  }

  private check(): void {
    const { loop, port, log } = this.context;
    this.nextCheck.set(loop.now() + CHECK_US);
    try {
      const state = interfaceState(this.name);
      if (this.fd === undefined && state !== 'absent') this.attach();
      port.setUp(state === 'up');
    } catch (error) {
      log.warn((error as Error).message);
    }
  }
}
