import { isIPv4, isIPv6 } from 'node:net';
import { describeAddress, ipBytes, type SocketAddress } from '../../host/address.ts';
import type { Forward, SlirpSettings } from '../../host/slirp.ts';
import { parsePort, quote, type Options } from '../../host/option-list.ts';

export interface GuestForward {
  address: string;
  port: number;
  /** A command, or a socket. */
  target: string | SocketAddress;
}

export interface UserSpec extends SlirpSettings {
  type: 'user';
  forwards: Forward[];
  guestForwards: GuestForward[];
  smb?: { folder: string; address: string };
}

/** Of each kind. */
export const MAX_FORWARDS = 256;
export const SMB_PORTS = [139, 445];
const LOOPBACK = '127.0.0.1';
/** The host parts that QEMU gives the gateway, the resolver and the first lease, in any network. */
const DEFAULT_HOSTS = { host: 0x0202, dns: 0x0203, dhcpstart: 0x020f };
/** And the one for a guestfwd or a shared folder. */
const DEFAULT_SERVICE = 0x0204;

function toNumber(address: string, what: string): number {
  if (!isIPv4(address)) throw new Error(`${what} must be an IPv4 address, not ${quote(address)}`);
  return ipBytes(address).readInt32BE(0);
}

function toText(address: number): string {
  return [24, 16, 8, 0].map((shift) => (address >>> shift) & 0xff).join('.');
}

/** With no mask given, QEMU goes by the address's class or private block. */
function impliedPrefix(address: number): number {
  if (address >= 0) return 8;
  if (address >>> 20 === 0xac1) return 12;
  if (address >>> 30 === 2 || address >>> 16 === 0xc0a8) return 16;
  if (address >>> 17 === 0xc612 >> 1) return 15;
  return 24;
}

function parseNetwork(text: string): { network: number; mask: number } {
  const [, base, suffix] = /^([^/]*)(?:\/(.*))?$/s.exec(text) as (string | undefined)[];
  const address = toNumber(base ?? '', 'net');
  const masks = Array.from({ length: 26 }, (_, i) => ({ prefix: i + 4, mask: -1 << (28 - i) }));
  const wanted = suffix ?? String(impliedPrefix(address));
  const found = masks.find(({ prefix, mask }) => wanted === String(prefix) || wanted === toText(mask));
  if (!found) throw new Error(`net needs a prefix length from 4 to 29, or its mask, not ${quote(wanted)}`);
  return { network: address & found.mask, mask: found.mask };
}

/** `[tcp|udp]:[hostaddr]:hostport-[guestaddr]:guestport`, or `unix:path-…`. With `hostOnly`, the guest's part may be left out. */
export function parseForward(text: string, defaultGuest: string, hostOnly = false): Forward {
  const [, near = '', guest = '', guestPort] = /^(.*?)(?:-([^:-]*):([^:-]*))?$/s.exec(text) as (
    string | undefined
  )[];
  const [, path, protocol, host, port] = /^(?:unix:(.+)|(tcp|udp|):([^:]*):([^:]*))$/is.exec(near) ?? [];
  if ((path ?? port) === undefined || (!hostOnly && guestPort === undefined)) {
    throw new Error(
      `${quote(text)} is no port forward; write it like tcp::2222-:22, udp:127.0.0.1:5353-10.0.2.15:53 or unix:ssh.sock-:22`,
    );
  }
  const hostAddress = (): string =>
    toText(toNumber(host.replace(/^(localhost)?$/, LOOPBACK), "a forward's host"));
  return {
    udp: protocol?.toLowerCase() === 'udp',
    host: path ? { path } : { host: hostAddress(), port: parsePort(port, "a forward's host port", 0) },
    guestAddress: toText(toNumber(guest || defaultGuest, "a forward's guest")),
    guestPort: parsePort(guestPort ?? '1', "a forward's guest port"),
  };
}

export function describeHostEnd({ udp, host }: Forward): string {
  return `${'path' in host ? 'unix' : udp ? 'udp' : 'tcp'}:${describeAddress(host)}`;
}

export function describeForward(forward: Forward): string {
  return `${describeHostEnd(forward)}-${forward.guestAddress}:${forward.guestPort}`;
}

/** `[tcp]:[address]:port-target`. The target is a command, or a socket as QEMU's character devices are written. */
function parseGuestForward(text: string, defaultAddress: string): GuestForward {
  const [, address, port, target = ''] = /^(?:tcp)?:([^:]*):([^:-]*)-(.*)$/s.exec(text) ?? [];
  const [, command, path, host, hostPort] =
    /^(?:cmd:(.+)|unix:([^,]+)|tcp:\[?([^,]*?)\]?:(\d+))$/s.exec(target) ?? [];
  if ((command ?? path ?? hostPort) === undefined)
    throw new Error(
      `${quote(text)} is no guestfwd; write it like tcp:10.0.2.100:80-tcp:127.0.0.1:8080, or end it in -unix:PATH or -cmd:COMMAND. For a file, use -cmd:dd of=FILE`,
    );
  return {
    address: toText(toNumber(address || defaultAddress, "a guestfwd's address")),
    port: parsePort(port, "a guestfwd's port"),
    target:
      command ??
      (path ? { path } : { host: host || LOOPBACK, port: parsePort(hostPort, "a guestfwd's target") }),
  };
}

function parseIpv6(options: Options): Pick<SlirpSettings, 'network6' | 'prefixLength6' | 'host6' | 'dns6'> {
  const [, base, suffix] = /^([^/]+)?(?:\/(.*))?$/s.exec(options.text('ipv6-net') ?? '') as (
    string | undefined
  )[];
  const length = suffix ?? options.text('ipv6-prefixlen') ?? '64';
  if (!/^\d+$/.test(length) || Number(length) > 126)
    throw new Error(`ipv6-net needs a prefix length from 0 to 126, not ${quote(length)}`);
  const bitsOf = (address: string, key: string): bigint => {
    if (isIPv6(address)) return BigInt(`0x${ipBytes(address).toString('hex')}`);
    throw new Error(`${key} must be an IPv6 address, not ${quote(address)}`);
  };
  const textOf = (bits: bigint): string =>
    bits
      .toString(16)
      .padStart(32, '0')
      .replace(/.{4}\B/g, '$&:');
  const mask = -1n << BigInt(128 - Number(length));
  const network = bitsOf(base ?? options.text('ipv6-prefix') ?? 'fec0::', 'ipv6-net') & mask;
  const [host, dns] = ['ipv6-host', 'ipv6-dns'].map((key, i) => {
    const given = options.text(key);
    return given === undefined ? network | BigInt(i + 2) : bitsOf(given, key);
  });
  if ((host & mask) !== network) throw new Error('ipv6-host is outside ipv6-net; name an address in it');
  return { network6: textOf(network), prefixLength6: Number(length), host6: textOf(host), dns6: textOf(dns) };
}

/** What DHCP has room for. libslirp would cut a longer value without a word. */
function limited<Text extends string | undefined>(key: string, value: Text, bytes: number): Text {
  if (Buffer.byteLength(value ?? '') > bytes) throw new Error(`${key} may have at most ${bytes} bytes`);
  return value;
}

function forwardsOf(options: Options, key: string): string[] {
  const given = options.all(key);
  if (given.length <= MAX_FORWARDS) return given;
  throw new Error(`${key} is given ${given.length} times, and the limit is ${MAX_FORWARDS}; remove some`);
}

function parseSmb(options: Options, defaultAddress: string, ipv4: boolean): UserSpec['smb'] {
  const [folder, address] = [options.text('smb'), options.text('smbserver')];
  const server = address === undefined ? defaultAddress : toText(toNumber(address, 'smbserver'));
  if (folder === undefined) return undefined;
  if (!ipv4) throw new Error('smb= is served over IPv4; add ipv4=on');
  return { folder, address: server };
}

/** libslirp would take both, and serve only one. */
function refuseSharedPorts({ guestForwards, smb }: UserSpec): void {
  const ends = guestForwards.map(({ address, port }) => `${address}:${port}`);
  if (smb) ends.push(...SMB_PORTS.map((port) => `${smb.address}:${port}`));
  const twice = ends.find((end, i) => ends.indexOf(end) < i);
  if (twice) throw new Error(`${twice} is served twice; give its guestfwd another address or port`);
}

export function parseUser(options: Options): UserSpec {
  const { network, mask } = parseNetwork(options.text('net') ?? `${options.text('ip') ?? '10.0.2.0'}/24`);
  const restrict = options.flag('restrict') ?? false;
  const [host, dns, dhcpStart] = Object.entries(DEFAULT_HOSTS).map(([key, hostPart]) => {
    const given = options.text(key);
    const address = given === undefined ? network | (hostPart & ~mask) : toNumber(given, key);
    // An unrestricted guest can reach a resolver outside its network.
    if ((address & mask) === network || (key === 'dns' && !restrict)) return toText(address);
    throw new Error(`${key}=${toText(address)} is outside the network ${toText(network)}/${toText(mask)}`);
  });
  if (new Set([host, dns, dhcpStart]).size < 3)
    throw new Error('host, dns and dhcpstart must be three different addresses');

  // Turning one protocol on by name turns the other off, unless that is named too.
  const [named4, named6] = [options.flag('ipv4'), options.flag('ipv6')];
  const ipv4 = named4 ?? named6 !== true;
  const ipv6 = named6 ?? named4 !== true;
  if (!ipv4 && !ipv6) throw new Error('ipv4 and ipv6 are both off; use --netdev none for no network');

  const service = toText(network | (DEFAULT_SERVICE & ~mask));
  const dnsSearch = options.all('dnssearch');
  limited('all dnssearch names together', dnsSearch.join('..'), 200);
  const spec: UserSpec = {
    type: 'user',
    restrict,
    ipv4,
    ipv6,
    network: toText(network),
    netmask: toText(mask),
    host,
    dns,
    dhcpStart,
    ...parseIpv6(options),
    dnsSearch,
    hostname: limited('hostname', options.text('hostname'), 32),
    domainName: limited('domainname', options.text('domainname'), 255),
    tftp: options.text('tftp'),
    tftpServerName: limited('tftp-server-name', options.text('tftp-server-name'), 255),
    bootFile: limited('bootfile', options.text('bootfile'), 127),
    forwards: forwardsOf(options, 'hostfwd').map((forward) => parseForward(forward, dhcpStart)),
    guestForwards: forwardsOf(options, 'guestfwd').map((forward) => parseGuestForward(forward, service)),
    smb: parseSmb(options, service, ipv4),
  };
  refuseSharedPorts(spec);
  return spec;
}
