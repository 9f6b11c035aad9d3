import { isIPv4 } from 'node:net';
import type { SocketAddress } from '../host/address.ts';
import { Options, parsePort, quote } from './options.ts';
import { parseUser, type UserSpec } from './user-options.ts';

export interface StreamSpec {
  type: 'stream';
  server: boolean;
  address: SocketAddress;
  /** 0 for never. */
  reconnectMs: number;
}

export interface DgramSpec {
  type: 'dgram';
  /** For a multicast group, only the interface's address counts. */
  local?: SocketAddress;
  remote: SocketAddress;
}

export type NetdevSpec = UserSpec | StreamSpec | DgramSpec | { type: 'tap'; name: string } | { type: 'none' };

const DEFAULT_RECONNECT_MS = 1000;

export function isGroup(address: SocketAddress): address is { host: string; port: number } {
  return 'host' in address && isIPv4(address.host) && parseInt(address.host) >> 4 === 0xe;
}

function parseAddress(options: Options, prefix: string, portless = false): SocketAddress | undefined {
  const type = options.text(`${prefix}.type`);
  if (type === undefined) return undefined;
  if (type === 'unix') return { path: options.required(`${prefix}.path`) };
  if (type !== 'inet') throw new Error(`${prefix}.type must be inet or unix, not ${quote(type)}`);
  const host = options.required(`${prefix}.host`);
  const port = portless
    ? options.count(`${prefix}.port`)
    : parsePort(options.required(`${prefix}.port`), `${prefix}.port`);
  return { host, port: port ?? 0 };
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
  };
}

function parseDgram(options: Options): DgramSpec {
  const remote = requiredAddress(options, 'remote');
  const local = isGroup(remote) ? parseAddress(options, 'local', true) : requiredAddress(options, 'local');
  if (local && 'path' in local !== 'path' in remote)
    throw new Error('local.type and remote.type must be the same');
  return { type: 'dgram', local, remote };
}

function parseTap(options: Options): NetdevSpec {
  const name = options.required('ifname');
  if (!/^[\w.@-]{1,15}$/.test(name))
    throw new Error(`ifname must be 1 to 15 letters, digits or _.@-, not ${quote(name)}`);
  for (const key of ['script', 'downscript']) {
    if ((options.text(key) ?? 'no') !== 'no')
      throw new Error(`${key} can only be no; set the interface up beforehand`);
  }
  return { type: 'tap', name };
}

const PARSERS = new Map<string, (options: Options) => NetdevSpec>([
  ['user', parseUser],
  ['tap', parseTap],
  ['stream', parseStream],
  ['dgram', parseDgram],
  ['none', () => ({ type: 'none' })],
]);

/** Reads a --netdev value, which has the syntax of QEMU's. */
export function parseNetdev(text: string): NetdevSpec {
  const options = new Options(text);
  const parse = PARSERS.get(options.type);
  if (!parse)
    throw new Error(`there is no backend ${quote(options.type)}; use ${[...PARSERS.keys()].join(', ')}`);
  const spec = parse(options);
  options.refuseRest();
  return spec;
}
