import { existsSync, rmSync } from 'node:fs';
import { ipBytes, type SocketAddress } from '../../host/address.ts';
import { availablePort } from '../../host/datagram.ts';
import type { Log } from '../../host/log.ts';
import type { SlirpLibrary } from '../../host/slirp-library.ts';
import { Slirp, type Forward, type Service } from '../../host/slirp.ts';
import { removeIfStale } from '../../host/unix-socket.ts';
import type { Backend, BackendContext, BackendPort } from './backend.ts';
import { Framing } from './framing.ts';
import { GuestService } from './guest-service.ts';
import { ETHERNET, EtherType, IPV4, isSoundIpv4 } from './ipv4.ts';
import { NameService } from './netbios.ts';
import { quote } from '../../host/option-list.ts';
import { SharedFolder } from './shared-folder.ts';
import {
  MAX_FORWARDS,
  SMB_PORTS,
  describeForward,
  describeHostEnd,
  parseForward,
  type GuestForward,
  type UserSpec,
} from './user-options.ts';

/** The least length of each other kind of frame that libslirp reads. */
const ARP_FRAME = 42;
const IPV6_FRAME = 54;
/** NC-SI, by which a management controller sets up its network. */
const NCSI = 0x88f8;

function requireFolder(key: string, path: string | undefined): void {
  if (path !== undefined && !existsSync(`${path}/`))
    throw new Error(`${key}=${quote(path)} is not a folder; name the one that holds the files to serve`);
}

function removeSocketFile({ host }: Forward): void {
  if ('path' in host) rmSync(host.path, { force: true });
}

/** The user-mode network: a gateway with NAT, DHCP, DNS, TFTP and SMB, and no privileges. */
export class UserBackend implements Backend {
  readonly forwards: Forward[] = [];
  private readonly slirp: Slirp;
  private readonly services: GuestService[] = [];
  private readonly log: Log;
  private readonly port: BackendPort;
  private readonly framing: Framing;
  private readonly broadcast: number;
  private smb?: { address: number; folder: SharedFolder; names: NameService };

  constructor(
    { loop, clock = loop, port, log }: BackendContext,
    private readonly spec: UserSpec,
    private readonly library: SlirpLibrary,
  ) {
    requireFolder('tftp', spec.tftp);
    requireFolder('smb', spec.smb?.folder);
    this.log = log;
    this.port = port;
    this.broadcast = ipBytes(spec.network).readInt32BE() | ~ipBytes(spec.netmask).readInt32BE();
    this.framing = new Framing((bytes, length) => port.receive(bytes, length));
    this.slirp = new Slirp(library, loop, clock, spec, (bytes, length) =>
      this.framing.toGuest(bytes, length),
    );
    try {
      for (const forward of spec.forwards) this.listen(forward);
      for (const forward of spec.guestForwards) this.offer(forward);
      if (spec.smb) this.share(spec.smb.folder, spec.smb.address);
    } catch (error) {
      this.close();
      throw error;
    }
    port.setUp(true);
  }

  send(bytes: Buffer, length: number): boolean {
    const unwrapped = this.framing.fromGuest(bytes, length);
    if (!this.take(unwrapped ?? bytes, unwrapped?.length ?? length)) this.port.ignored(bytes, length);
    return true;
  }

  setPaused(paused: boolean): void {
    this.slirp.setPaused(paused);
  }

  addForward(text: string): void {
    this.listen(parseForward(text, this.spec.dhcpStart));
  }

  removeForward(text: string): void {
    const forward = this.find(parseForward(text, this.spec.dhcpStart, true));
    if (!forward)
      throw new Error(
        `there is no forward ${text}; there are: ${this.forwards.map(describeForward).join(', ') || 'none'}`,
      );
    this.forwards.splice(this.forwards.indexOf(forward), 1);
    this.slirp.removeForward(forward);
    removeSocketFile(forward);
  }

  /** Joins a TCP port to a service in this process. False if the port cannot be had. */
  addService(address: string, port: number, service: Service): boolean {
    return this.slirp.addService(address, port, service);
  }

  /** A service has bytes for the guest. */
  wake(): void {
    this.slirp.wake();
  }

  close(): void {
    this.slirp.close();
    this.forwards.forEach(removeSocketFile);
    for (const service of this.services) service.close();
    this.smb?.folder.close();
  }

  /** False for a frame that libslirp would discard without a word. */
  private take(frame: Buffer, length: number): boolean {
    const { ipv4, ipv6 } = this.spec;
    const type = frame.readUInt16BE(ETHERNET.TYPE);
    if (type === EtherType.IPV4) return ipv4 && this.takeIpv4(frame, length);
    const known =
      (type === EtherType.ARP && ipv4 && length >= ARP_FRAME) ||
      (type === EtherType.IPV6 && ipv6 && length >= IPV6_FRAME) ||
      type === NCSI;
    if (known) this.slirp.input(frame, length);
    return known;
  }

  private takeIpv4(frame: Buffer, length: number): boolean {
    if (!isSoundIpv4(frame, length)) return false;
    const { smb } = this;
    const answer = smb?.names.answer(frame);
    if (answer) {
      this.framing.toGuest(answer, answer.length);
      return true;
    }
    const destination = frame.readInt32BE(IPV4.DESTINATION);
    // libslirp would send it out on the host's own network.
    if (destination === this.broadcast) return false;
    this.slirp.input(frame, length);
    // At once, so that no flood can fill the backlog, on which libslirp would wait for ever.
    if (destination === smb?.address) smb.folder.accept();
    return true;
  }

  private hasVersion(version: string): boolean {
    return this.library.version().localeCompare(version, 'en', { numeric: true }) >= 0;
  }

  private share(path: string, address: string): void {
    if (!this.hasVersion('4.2')) throw new Error('smb= needs libslirp 4.2; install a newer one');
    const folder = new SharedFolder(path, this.log);
    const names = new NameService(address, [address, 'SMBSERVER']);
    this.smb = { address: ipBytes(address).readInt32BE(), folder, names };
    if (SMB_PORTS.every((port) => this.slirp.addSocket(address, port, folder.socket))) return;
    throw new Error(
      `smbserver cannot be ${address}; name an address in the guest's network that is neither the gateway nor the resolver`,
    );
  }

  private find(forward: Forward): Forward | undefined {
    return this.forwards.find((other) => describeHostEnd(other) === describeHostEnd(forward));
  }

  private listen(forward: Forward): void {
    const { host, udp } = forward;
    if (this.forwards.length >= MAX_FORWARDS)
      throw new Error(`there are already ${MAX_FORWARDS} forwards; remove one`);
    if ('path' in host) {
      if (!this.hasVersion('4.7'))
        throw new Error('a unix forward needs libslirp 4.7; use tcp::0-:PORT for any free port');
      removeIfStale(host.path);
    }
    try {
      if (this.find(forward)) throw new Error(`${describeHostEnd(forward)} is already forwarded`);
      // libslirp does not tell which port it got, and would share a busy UDP port without a word.
      if ('port' in host && (udp || host.port === 0))
        forward = { ...forward, host: { ...host, port: availablePort(host, udp) } };
      this.slirp.addForward(forward);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}; choose another host port or address`, { cause });
    }
    this.forwards.push(forward);
    if ('port' in host && host.port === 0) this.log.info(`forwarding ${describeForward(forward)}`);
  }

  private offer({ address, port, target }: GuestForward): void {
    const { slirp, services, log } = this;
    const open = (socket: SocketAddress): GuestService =>
      services[services.push(new GuestService(socket, log, () => slirp.wake())) - 1];
    if (
      typeof target === 'string'
        ? slirp.addProgram(address, port, target)
        : slirp.addService(address, port, open(target))
    )
      return;
    throw new Error(
      `guestfwd cannot have ${address}:${port}; name an address in the guest's network that is neither the gateway nor the resolver`,
    );
  }
}
