/** The far end's TCP: libslirp on the card's clock, with no socket of the host's. */
import type { Service } from '../../host/slirp.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import { ensureSlirp } from '../../server/adapter/backends.ts';
import { createLog } from '../../server/adapter/log.ts';
import type { BackendPort } from '../../server/net/backend.ts';
import { parseNetdev } from '../../server/net/netdev.ts';
import type { UserSpec } from '../../server/net/user-options.ts';
import { UserBackend } from '../../server/net/user.ts';
import type { Waits } from '../../vm/lockstep/waits.ts';
import { Failure } from './failure.ts';
import type { FarEnd } from './far-end.ts';
import { arp, parse } from './packets.ts';
import type { TcpPort } from './scenario.ts';

const MAX_RECEIVED = 64 << 20;
const MAX_PORT = 0xffff;
/** Each takes one of the process's few thousand callbacks. */
const MAX_PORTS = 64;

/** A network around this address that lets nothing out. Its gateway and resolver keep clear of the far end. */
function networkAround(ip: string): UserSpec {
  const [, prefix, last] = /(.*)\.(.*)/.exec(ip) as RegExpExecArray;
  const moved = Number(last) < 4 ? `,host=${prefix}.254,dns=${prefix}.253` : '';
  return parseNetdev(`user,restrict=on,ipv6=off,net=${prefix}.0/24${moved}`) as UserSpec;
}

class Port implements TcpPort, Service {
  private store = Buffer.alloc(0);
  private length = 0;
  private readonly unsent: Buffer[] = [];

  constructor(
    readonly address: string,
    readonly port: number,
    private readonly network: UserBackend,
    private readonly clock: Waits,
  ) {}

  get received(): Buffer {
    return this.store.subarray(0, this.length);
  }

  send(bytes: string | Uint8Array): void {
    if (bytes.length > 0) this.unsent.push(Buffer.from(bytes));
    this.network.wake();
  }

  write(bytes: Buffer): void {
    const length = this.length + bytes.length;
    if (length > MAX_RECEIVED)
      return this.clock.abort(
        new Failure(`at most ${MAX_RECEIVED >> 20} MiB on a TCP port`, `port ${this.port} got more`),
      );
    if (length > this.store.length) this.store = Buffer.concat([this.received], 2 * length);
    this.length += bytes.copy(this.store, this.length);
  }

  read(room: number): Buffer | undefined {
    const next = room > 0 ? this.unsent.shift() : undefined;
    if (next && next.length > room) this.unsent.unshift(next.subarray(room));
    return next?.subarray(0, room);
  }
}

export class FarTcp {
  private network?: Promise<UserBackend>;
  private readonly ports = new Set<number>();

  constructor(
    private readonly adapter: Adapter,
    private readonly far: FarEnd,
    private readonly clock: Waits,
  ) {}

  async listen(number: number): Promise<TcpPort> {
    const { ports, clock } = this;
    if (!Number.isInteger(number) || number < 1 || number > MAX_PORT)
      throw new Error(`there is no TCP port ${number}; give listen a number from 1 to ${MAX_PORT}`);
    if (ports.has(number)) throw new Error(`TCP port ${number} is already open; give listen another`);
    if (ports.size >= MAX_PORTS) throw new Error(`${MAX_PORTS} TCP ports are already open; use one again`);
    ports.add(number);
    // The guest must not run for as long as the host takes to load the library.
    return clock.standing(async () => {
      const network = await (this.network ??= this.plugIn());
      const port = new Port(this.far.self.ip, number, network, clock);
      network.addService(port.address, number, port);
      return port;
    });
  }

  /** Takes the place of the cable's backend, so that the cable's faults apply. It serves DHCP too. */
  private async plugIn(): Promise<UserBackend> {
    const { loop, clock, cable } = this.adapter;
    const { self, guest } = this.far;
    const library = await ensureSlirp(() => {});
    const port: BackendPort = {
      receive(bytes, length) {
        // The far end has given the same answer, with the address that its pings come from.
        const packet = parse(bytes.subarray(0, length));
        if (packet?.kind !== 'arp-reply' || packet.from.ip !== self.ip) cable.receive(bytes, length);
      },
      ignored() {},
      setUp() {},
      writable() {},
    };
    const context = { loop, clock, port, log: createLog('silent') };
    const network = new UserBackend(context, networkAround(guest.ip), library);
    // Or else the gateway would ask, from an address that may be outside the guest's subnet.
    const introduction = arp('arp-reply', guest, self);
    network.send(introduction, introduction.length);
    cable.close();
    return (cable.backend = network);
  }
}
