import { isIPv4 } from 'node:net';
import type { SocketAddress } from '../../host/address.ts';
import { ADDRESS, OWN_TAP, insteadOfBackend, insteadOfOption } from './alternatives.ts';
import { Options, parsePort, quote } from '../../host/option-list.ts';
import { parsePasst, type PasstSpec } from './passt.ts';
import { parseUser, type UserSpec } from './user-options.ts';

export interface StreamSpec {
  type: 'stream';
  server: boolean;
  address: SocketAddress;
  /** 0 for never. */
  reconnectMs: number;
  /** Whether a short IPv4 frame keeps its padding. Left out, it depends on the peer. */
  padding?: boolean;
}

export interface DgramSpec {
  type: 'dgram';
  /** For a multicast group, only the interface's address counts. */
  local?: SocketAddress;
  remote: SocketAddress;
}

type BackendSpec =
  UserSpec | PasstSpec | StreamSpec | DgramSpec | { type: 'tap'; name: string } | { type: 'none' };
/** `mac` is for the card, and has not been checked. */
export type NetdevSpec = BackendSpec & { mac?: string };

const DEFAULT_RECONNECT_MS = 1000;
const LOOPBACK = '127.0.0.1';

export function isGroup(address: SocketAddress): address is { host: string; port: number } {
  return 'host' in address && isIPv4(address.host) && parseInt(address.host) >> 4 === 0xe;
}

function parseAddress(options: Options, prefix: string, portless = false): SocketAddress | undefined {
  const type = options.text(`${prefix}.type`);
  if (type === undefined) return undefined;
  if (type === 'unix') return { path: options.required(`${prefix}.path`) };
  if (type !== 'inet') throw new Error(`${prefix}.type must be inet or unix, not ${quote(type)}; ${ADDRESS}`);
  // A stream is always kept alive.
  options.ignore(
    ...['numeric', 'keep-alive', 'keep-alive-count', 'keep-alive-idle', 'keep-alive-interval'].flatMap(
      (key) => [key, `${prefix}.${key}`],
    ),
  );
  const [ipv4, ipv6] = ['ipv4', 'ipv6'].map((key) => options.flag(`${prefix}.${key}`) ?? options.flag(key));
  const family = ipv4 === ipv6 ? undefined : (ipv4 ?? !ipv6) ? 4 : 6;
  const host = options.required(`${prefix}.host`);
  const port = portless
    ? options.count(`${prefix}.port`)
    : parsePort(options.required(`${prefix}.port`), `${prefix}.port`);
  return { host, port: port ?? 0, family };
}

function requiredAddress(options: Options, prefix: string): SocketAddress {
  const address = parseAddress(options, prefix);
  if (!address) throw new Error(`${options.type} needs ${prefix}.type=inet or ${prefix}.type=unix`);
  return address;
}

function parseStream(options: Options): StreamSpec {
  const server = options.flag('server') ?? false;
  const seconds = options.count('reconnect');
  const reconnectMs = options.count('reconnect-ms') ?? (seconds === undefined ? undefined : 1000 * seconds);
  if (server && reconnectMs !== undefined)
    throw new Error('reconnect is for a client; a server always takes the next peer');
  return {
    type: 'stream',
    server,
    address: requiredAddress(options, 'addr'),
    reconnectMs: reconnectMs ?? DEFAULT_RECONNECT_MS,
    padding: options.flag('padding'),
  };
}

function parseDgram(options: Options): DgramSpec {
  const remote = parseAddress(options, 'remote');
  if (!remote)
    throw new Error(
      'dgram needs remote.type=inet or remote.type=unix; for a peer by UDP, --netdev socket,udp=127.0.0.1:5556,localaddr=127.0.0.1:5555 is shorter',
    );
  const local = isGroup(remote) ? parseAddress(options, 'local', true) : requiredAddress(options, 'local');
  if (local && 'path' in local !== 'path' in remote)
    throw new Error('local.type and remote.type must be the same');
  return { type: 'dgram', local, remote };
}

function parseHostPort(text: string, key: string, defaultHost = LOOPBACK): { host: string; port: number } {
  const [, host, port] = /^\[?(.*?)\]?:([^:]*)$/s.exec(text) ?? [];
  if (port === undefined) throw new Error(`${key} must be HOST:PORT or :PORT, not ${quote(text)}`);
  return { host: host || defaultHost, port: parsePort(port, `the port of ${key}`) };
}

/** The older spelling of stream and dgram. */
function parseSocket(options: Options): StreamSpec | DgramSpec {
  const given = ['listen', 'connect', 'udp', 'mcast'].flatMap((key) =>
    options
      .all(key)
      .slice(-1)
      .map((text) => [key, text]),
  );
  if (given.length !== 1)
    throw new Error(`socket needs one of listen=, connect=, udp= and mcast=; ${ADDRESS}`);
  const [[key, text]] = given;
  const address = parseHostPort(text, key);
  if (key === 'udp') {
    const anyHost = address.host.includes(':') ? '::' : '0.0.0.0';
    const defaultHost = /^(127\.|localhost$|::1$)/.test(address.host) ? address.host : anyHost;
    return {
      type: 'dgram',
      remote: address,
      local: parseHostPort(options.required('localaddr'), 'localaddr', defaultHost),
    };
  }
  if (key !== 'mcast')
    return { type: 'stream', server: key === 'listen', address, reconnectMs: DEFAULT_RECONNECT_MS };
  if (!isGroup(address))
    throw new Error('mcast needs a group from 224.0.0.0 to 239.255.255.255, as in mcast=230.0.0.1:5555');
  const via = options.text('localaddr');
  return { type: 'dgram', remote: address, local: via === undefined ? undefined : { host: via, port: 0 } };
}

function parseTap(options: Options): BackendSpec {
  const name = options.text('ifname');
  if (name === undefined) throw new Error(`tap needs ifname=; ${OWN_TAP}`);
  if (!/^[\w.@-]{1,15}$/.test(name))
    throw new Error(`ifname must be 1 to 15 letters, digits or _.@-, not ${quote(name)}`);
  for (const key of ['script', 'downscript']) {
    if ((options.text(key) ?? 'no') !== 'no') throw new Error(`${key} can only be no; ${OWN_TAP}`);
  }
  for (const key of ['vhost', 'vhostforce', 'vnet_hdr']) {
    if (options.flag(key)) throw new Error(`${key} can only be off; ${insteadOfOption('tap', key)}`);
  }
  return { type: 'tap', name };
}

const PARSERS = new Map<string, (options: Options) => BackendSpec>([
  ['user', parseUser],
  ['passt', parsePasst],
  ['tap', parseTap],
  ['stream', parseStream],
  ['dgram', parseDgram],
  ['socket', parseSocket],
  ['none', () => ({ type: 'none' })],
]);

/** Reads a --netdev value, which has the syntax of QEMU's -netdev and -nic. */
export function parseNetdev(text: string): NetdevSpec {
  const options = new Options(text);
  const { type } = options;
  const parse = PARSERS.get(type);
  if (!parse)
    throw new Error(
      `there is no backend ${quote(type)}; ${insteadOfBackend(type) ?? `use ${[...PARSERS.keys()].join(', ')}`}`,
    );
  const spec = { ...parse(options), mac: options.text('mac') ?? options.text('macaddr') };
  options.refuseRest((key) => insteadOfOption(type, key));
  return spec;
}
