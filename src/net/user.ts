import { statSync } from 'node:fs';
import { bindDatagram } from '../host/datagram.ts';
import { closeFd } from '../host/libc.ts';
import type { SlirpLibrary } from '../host/slirp-library.ts';
import { Slirp, type Forward } from '../host/slirp.ts';
import type { Backend, BackendContext } from './backend.ts';
import { describeForward, parseForward, type UserSpec } from './user-options.ts';

const MAX_FORWARDS = 256;

/** The user-mode network: a gateway with NAT, DHCP, DNS and TFTP, and no privileges. */
export class UserBackend implements Backend {
  readonly forwards: Forward[] = [];
  private readonly slirp: Slirp;

  constructor(
    { loop, port }: BackendContext,
    private readonly spec: UserSpec,
    library: SlirpLibrary,
  ) {
    if (spec.tftp !== undefined && !statSync(spec.tftp, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`tftp=${spec.tftp} is not a folder; name the one that holds the files to serve`);
    }
    this.slirp = new Slirp(library, loop, spec, (bytes, length) => port.receive(bytes, length));
    try {
      for (const forward of spec.forwards) this.listen(forward);
    } catch (error) {
      this.close();
      throw error;
    }
    port.setUp(true);
  }

  send(bytes: Buffer, length: number): boolean {
    this.slirp.input(bytes, length);
    return true;
  }

  setPaused(paused: boolean): void {
    this.slirp.setPaused(paused);
  }

  addForward(text: string): void {
    this.listen(parseForward(text, this.spec.dhcpStart));
  }

  removeForward(text: string): void {
    const position = this.positionOf(parseForward(text, this.spec.dhcpStart, true));
    if (position < 0)
      throw new Error(
        `there is no forward ${text}; there are: ${this.forwards.map(describeForward).join(', ') || 'none'}`,
      );
    this.slirp.removeForward(this.forwards.splice(position, 1)[0]);
  }

  close(): void {
    this.slirp.close();
  }

  private positionOf({ udp, hostAddress, hostPort }: Forward): number {
    return this.forwards.findIndex(
      (other) => other.udp === udp && other.hostAddress === hostAddress && other.hostPort === hostPort,
    );
  }

  private listen(forward: Forward): void {
    if (this.forwards.length >= MAX_FORWARDS)
      throw new Error(`there are already ${MAX_FORWARDS} forwards; remove one`);
    try {
      if (this.positionOf(forward) >= 0) throw new Error(`port ${forward.hostPort} is already forwarded`);
      // libslirp binds UDP ports as reusable, and would share a busy one without a word.
      if (forward.udp) closeFd(bindDatagram({ host: forward.hostAddress, port: forward.hostPort }));
      this.slirp.addForward(forward);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}; choose another host port or address`, { cause });
    }
    this.forwards.push(forward);
  }
}
