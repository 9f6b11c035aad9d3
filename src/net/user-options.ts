import { isIPv4 } from 'node:net';
import { ipBytes } from '../host/address.ts';
import type { Forward, SlirpSettings } from '../host/slirp.ts';
import { parsePort, quote, type Options } from './options.ts';

export interface UserSpec extends SlirpSettings {
  type: 'user';
  forwards: Forward[];
}

const LOOPBACK = '127.0.0.1';
/** The host parts that QEMU gives the gateway, the resolver and the first lease, in any network. */
const DEFAULT_HOSTS = { host: 0x0202, dns: 0x0203, dhcpstart: 0x020f };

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

/** `[tcp|udp]:[hostaddr]:hostport-[guestaddr]:guestport`. With `hostOnly`, the guest's part may be left out. */
export function parseForward(text: string, defaultGuest: string, hostOnly = false): Forward {
  const match = /^(tcp|udp|):([^:]*):([^:-]*)(?:-([^:]*):([^:]*))?$/.exec(text);
  if (!match || (!hostOnly && !text.includes('-'))) {
    throw new Error(
      `${quote(text)} is no port forward; write it like tcp::2222-:22 or udp:127.0.0.1:5353-10.0.2.15:53`,
    );
  }
  const [, protocol, host, hostPort, guest = '', guestPort = hostPort] = match;
  return {
    udp: protocol === 'udp',
    hostAddress: toText(toNumber(host || LOOPBACK, "a forward's host")),
    hostPort: parsePort(hostPort, "a forward's host port"),
    guestAddress: toText(toNumber(guest || defaultGuest, "a forward's guest")),
    guestPort: parsePort(guestPort, "a forward's guest port"),
  };
}

export function describeForward({ udp, hostAddress, hostPort, guestAddress, guestPort }: Forward): string {
  return `${udp ? 'udp' : 'tcp'}:${hostAddress}:${hostPort}-${guestAddress}:${guestPort}`;
}

/** What DHCP has room for. libslirp would cut a longer value without a word. */
function limited<Text extends string | undefined>(key: string, value: Text, bytes: number): Text {
  if (Buffer.byteLength(value ?? '') > bytes) throw new Error(`${key} may have at most ${bytes} bytes`);
  return value;
}

export function parseUser(options: Options): UserSpec {
  const { network, mask } = parseNetwork(options.text('net') ?? '10.0.2.0/24');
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

  const dnsSearch = options.all('dnssearch');
  limited('all dnssearch names together', dnsSearch.join('..'), 200);
  return {
    type: 'user',
    restrict,
    ipv4,
    ipv6,
    network: toText(network),
    netmask: toText(mask),
    host,
    dns,
    dhcpStart,
    dnsSearch,
    hostname: limited('hostname', options.text('hostname'), 32),
    domainName: limited('domainname', options.text('domainname'), 255),
    tftp: options.text('tftp'),
    bootFile: limited('bootfile', options.text('bootfile'), 127),
    forwards: options.all('hostfwd').map((forward) => parseForward(forward, dhcpStart)),
  };
}
