import koffi from 'koffi';
import { ipBytes } from './address.ts';
import { addressOf, check, libc, type Pointer } from './libc.ts';
import { Ready, type Alarm, type EventLoop } from './loop.ts';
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
  dnsSearch: string[];
  hostname?: string;
  domainName?: string;
  tftp?: string;
  bootFile?: string;
}

export interface Forward {
  udp: boolean;
  hostAddress: string;
  hostPort: number;
  guestAddress: string;
  guestPort: number;
}

const IPV6 = { prefix: 'fec0::', length: 64, host: 'fec0::2', dns: 'fec0::3' };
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

/** One libslirp network, with its sockets and timers on an EventLoop. */
export class Slirp {
  private readonly handle: Pointer;
  private readonly pointers: bigint[] = [];
  /** struct SlirpCb, which libslirp reads for as long as it lives. */
  private readonly callbacks: BigUint64Array;
  private readonly addPoll: Pointer;
  private readonly getEvents: Pointer;
  private readonly sockets = new Map<number, Socket>();
  private readonly timers: Alarm[] = [];
  private readonly service: Alarm;
  private readonly timeoutMs = new Uint32Array(1);
  private round = 0;
  private paused = false;

  constructor(
    private readonly library: SlirpLibrary,
    private readonly loop: EventLoop,
    settings: SlirpSettings,
    onFrame: (bytes: Buffer, length: number) => void,
  ) {
    const frame = Buffer.alloc(0x10000);
    const frameAddress = addressOf(frame);
    const opaque = 'uintptr_t';
    const register: typeof callback = (...args) => this.pointers[this.pointers.push(callback(...args)) - 1];
    this.service = loop.alarm(() => this.serve());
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
      register('int64', [opaque], () => loop.now() * 1000),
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

  addForward({ udp, hostAddress, hostPort, guestAddress, guestPort }: Forward): void {
    const result = this.library.addForward(
      this.handle,
      Number(udp),
      word(hostAddress),
      hostPort,
      word(guestAddress),
      guestPort,
    );
    check(result, `listen on ${udp ? 'UDP' : 'TCP'} port ${hostPort} of ${hostAddress}`);
    this.service.soon();
  }

  removeForward({ udp, hostAddress, hostPort }: Forward): void {
    this.library.removeForward(this.handle, Number(udp), word(hostAddress), hostPort);
  }

  close(): void {
    this.library.cleanup(this.handle);
    for (const fd of this.sockets.keys()) this.forget(fd);
    this.service.set(Infinity);
    this.pointers.forEach((pointer) => koffi.unregister(pointer));
  }

  private serve(): void {
    const { library, handle, timeoutMs } = this;
    if (!this.paused) library.poll(handle, 0, this.getEvents, 0);
    this.round++;
    timeoutMs[0] = 0xffffffff;
    if (!this.paused) library.fill(handle, timeoutMs, this.addPoll, 0);
    this.sockets.forEach(this.endRound);
    this.service.set(this.paused ? Infinity : this.loop.now() + timeoutMs[0] * 1000);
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
    return this.timers.push(this.loop.alarm(() => void koffi.call(BigInt(fire), TimerCallback, argument)));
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
    vprefix_addr6: words(IPV6.prefix),
    vprefix_len: IPV6.length,
    vhost6: words(IPV6.host),
    vnameserver6: words(IPV6.dns),
    vhostname: settings.hostname ?? null,
    tftp_path: settings.tftp ?? null,
    bootfile: settings.bootFile ?? null,
    vdomainname: settings.domainName ?? null,
    vdnssearch: settings.dnsSearch.length > 0 ? [...settings.dnsSearch, null] : null,
  };
}
