import koffi from 'koffi';
import { describeAddress, encodeAddress, ipBytes, type SocketAddress } from './address.ts';
import { addressOf, check, libc, type Pointer } from './libc.ts';
import { Ready, type Alarm, type Clock, type EventLoop } from './loop.ts';
import { callback, type SlirpLibrary } from './slirp-library.ts';

export interface SlirpSettings {
  restrict: boolean;
  ipv4: boolean;
  ipv6: boolean;
  network: string;
  netmask: string;
  host: string;
  dhcpStart: string;
  dns: string;
  network6: string;
  prefixLength6: number;
  host6: string;
  dns6: string;
  dnsSearch: string[];
  hostname?: string;
  domainName?: string;
  tftp?: string;
  tftpServerName?: string;
  bootFile?: string;
}

export interface Forward {
  udp: boolean;
  host: SocketAddress;
  guestAddress: string;
  guestPort: number;
}

/** The host's end of a TCP port that the guest can connect to. */
export interface Service {
  write(bytes: Buffer): void;
  /** Takes at most this many of the bytes that wait for the guest. */
  read(room: number): Buffer | undefined;
}

const TimerCallback = koffi.proto('void', ['uintptr_t']);

function words(address: string): number[] {
  const bytes = ipBytes(address);
  return Array.from({ length: bytes.length / 4 }, (_, i) => bytes.readUInt32LE(4 * i));
}

const word = (address: string): number => words(address)[0];

/** libslirp's poll bits are epoll's with OUT and PRI exchanged, so this converts either way. */
function swapPollBits(bits: number): number {
  return (bits & ~(Ready.OUT | Ready.PRI)) | ((bits & Ready.OUT) >> 1) | ((bits & Ready.PRI) << 1);
}

interface Socket {
  fd: number;
  ready: number;
  /** The last round in which libslirp asked to watch it. */
  round: number;
  onReady: (ready: number) => void;
}

/** One libslirp network, with its sockets on an EventLoop and its timers on a clock. */
export class Slirp {
  private readonly handle: Pointer;
  private readonly pointers: bigint[] = [];
  /** struct SlirpCb, which libslirp reads for as long as it lives. */
  private readonly callbacks: BigUint64Array;
  private readonly addPoll: Pointer;
  private readonly getEvents: Pointer;
  private readonly sockets = new Map<number, Socket>();
  private readonly feeds: (() => void)[] = [];
  private readonly timers: Alarm[] = [];
  private readonly service: Alarm;
  private readonly timeoutMs = new Uint32Array(1);
  private round = 0;
  private paused = false;

  constructor(
    private readonly library: SlirpLibrary,
    private readonly loop: EventLoop,
    private readonly clock: Clock,
    settings: SlirpSettings,
    onFrame: (bytes: Buffer, length: number) => void,
  ) {
    const frame = Buffer.alloc(0x10000);
    const frameAddress = addressOf(frame);
    const opaque = 'uintptr_t';
    const { register } = this;
    this.service = clock.alarm(() => this.serve());
    this.addPoll = Number(register('int', ['int', 'int', opaque], (fd, events) => this.watch(fd, events)));
    this.getEvents = Number(
      register('int', ['int', opaque], (fd) => swapPollBits(this.sockets.get(fd)?.ready ?? 0)),
    );
    this.callbacks = BigUint64Array.of(
      register('long', ['uintptr_t', 'size_t', opaque], (bytes, length) => {
        if (length > frame.length) return length;
        libc.memcpy(frameAddress, bytes, length);
        onFrame(frame, length);
        return length;
      }),
      register('void', ['uintptr_t', opaque], function guestError() {}),
      register('int64', [opaque], () => clock.now() * 1000),
      register('uintptr_t', ['uintptr_t', 'uintptr_t', opaque], (fire, argument) =>
        this.newTimer(fire, argument),
      ),
      register('void', ['uintptr_t', opaque], (timer) => this.timers[timer - 1].set(Infinity)),
      register('void', ['uintptr_t', 'int64', opaque], (timer, ms) => this.timers[timer - 1].set(ms * 1000)),
      register('void', ['int', opaque], function registerFd() {}),
      register('void', ['int', opaque], (fd) => this.forget(fd)),
      register('void', [opaque], () => this.service.soon()),
    );
    this.handle = library.create(configOf(settings), this.callbacks, 0);
    this.service.soon();
  }

  input(frame: Buffer, length: number): void {
    this.library.input(this.handle, frame, length);
    this.service.soon();
  }

  /** While paused, no socket is read. */
  setPaused(paused: boolean): void {
    this.paused = paused;
    this.service.soon();
  }

  addForward({ udp, host, guestAddress, guestPort }: Forward): void {
    const { library, handle } = this;
    const [near, far] = [host, { host: guestAddress, port: guestPort }].map(encodeAddress);
    const result =
      'path' in host
        ? library.addAnyForward(handle, near, near.length, far, far.length, 0)
        : library.addForward(handle, Number(udp), word(host.host), host.port, word(guestAddress), guestPort);
    check(result, `listen on ${describeAddress(host)}`);
    this.service.soon();
  }

  removeForward({ udp, host }: Forward): void {
    const near = encodeAddress(host);
    if ('path' in host) this.library.removeAnyForward(this.handle, near, near.length, 0);
    else this.library.removeForward(this.handle, Number(udp), word(host.host), host.port);
  }

  /** Runs a command for each connection of the guest's to this port. False if the port cannot be had. */
  addProgram(address: string, port: number, command: string): boolean {
    return this.library.addProgram(this.handle, command, ipBytes(address), port) === 0;
  }

  /** Connects to a Unix socket for each one instead, and blocks if its backlog is full. */
  addSocket(address: string, port: number, path: string): boolean {
    return this.library.addSocket(this.handle, path, ipBytes(address), port) === 0;
  }

  /** Joins the guest's connections to this port to a service. False if the port cannot be had. */
  addService(address: string, port: number, service: Service): boolean {
    const { library, handle } = this;
    const write = this.register('long', ['uintptr_t', 'size_t', 'uintptr_t'], (source, length) => {
      const bytes = Buffer.allocUnsafeSlow(length);
      libc.memcpy(addressOf(bytes), source, length);
      service.write(bytes);
      return length;
    });
    const at = word(address);
    this.feeds.push(() => {
      for (let bytes; (bytes = service.read(library.serviceRoom(handle, at, port)));)
        library.serviceSend(handle, at, port, bytes, bytes.length);
    });
    return library.addService(handle, write, 0, ipBytes(address), port) === 0;
  }

  /** A service has bytes for the guest. */
  wake(): void {
    this.service.soon();
  }

  close(): void {
    this.library.cleanup(this.handle);
    for (const fd of this.sockets.keys()) this.forget(fd);
    this.service.set(Infinity);
    this.pointers.forEach((pointer) => koffi.unregister(pointer));
  }

  private readonly register: typeof callback = (...args) =>
    this.pointers[this.pointers.push(callback(...args)) - 1];

  private serve(): void {
    const { library, handle, timeoutMs } = this;
    if (!this.paused) library.poll(handle, 0, this.getEvents, 0);
    if (!this.paused) for (const feed of this.feeds) feed();
    this.round++;
    timeoutMs[0] = 0xffffffff;
    if (!this.paused) library.fill(handle, timeoutMs, this.addPoll, 0);
    this.sockets.forEach(this.endRound);
    this.service.set(this.paused ? Infinity : this.clock.now() + timeoutMs[0] * 1000);
  }

  private readonly endRound = (socket: Socket): void => {
    socket.ready = 0;
    if (socket.round !== this.round) this.loop.unwatch(socket.fd);
  };

  /** Returns the index that libslirp will ask about, for which the descriptor itself serves. */
  private watch(fd: number, events: number): number {
    const socket = this.sockets.get(fd) ?? this.adopt(fd);
    socket.round = this.round;
    this.loop.watch(fd, swapPollBits(events), socket.onReady);
    return fd;
  }

  private adopt(fd: number): Socket {
    const onReady = (ready: number): void => {
      socket.ready = ready;
      this.service.soon();
    };
    const socket = { fd, ready: 0, round: 0, onReady };
    this.sockets.set(fd, socket);
    return socket;
  }

  private forget(fd: number): void {
    if (this.sockets.delete(fd)) this.loop.unwatch(fd);
  }

  /** A timer's handle is its position, counted from 1. */
  private newTimer(fire: Pointer, argument: Pointer): number {
    return this.timers.push(this.clock.alarm(() => void koffi.call(BigInt(fire), TimerCallback, argument)));
  }
}

function configOf(settings: SlirpSettings): object {
  return {
    version: 1,
    restricted: Number(settings.restrict),
    in_enabled: settings.ipv4,
    vnetwork: word(settings.network),
    vnetmask: word(settings.netmask),
    vhost: word(settings.host),
    vdhcp_start: word(settings.dhcpStart),
    vnameserver: word(settings.dns),
    in6_enabled: settings.ipv6,
    vprefix_addr6: words(settings.network6),
    vprefix_len: settings.prefixLength6,
    vhost6: words(settings.host6),
    vnameserver6: words(settings.dns6),
    vhostname: settings.hostname ?? null,
    tftp_server_name: settings.tftpServerName ?? null,
    tftp_path: settings.tftp ?? null,
    bootfile: settings.bootFile ?? null,
    vdomainname: settings.domainName ?? null,
    vdnssearch: settings.dnsSearch.length > 0 ? [...settings.dnsSearch, null] : null,
  };
}
