/** What to write in place of those of QEMU's backends and options that the card does not have. */

const TAP = 'sudo ip tuntap add tap0 mode tap user $USER && sudo ip link set tap0';
const THEN_TAP = 'and give --netdev tap,ifname=tap0';
const BRIDGE = `put a TAP interface on the bridge with "${TAP} master br0 up", ${THEN_TAP}`;
export const OWN_TAP = `make the interface with "${TAP} up", ${THEN_TAP}`;
const LEAVE_OUT = 'leave it out';
const PATH = 'name a socket file, as in --netdev stream,addr.type=unix,addr.path=lan.sock';
export const ADDRESS = `give an address, as in --netdev socket,connect=127.0.0.1:5555, or ${PATH}`;

/** QEMU can run any backend itself, on a hub that the card joins. */
const throughQemu = (netdev: string): string =>
  'let QEMU run it, with --netdev stream,server=on,addr.type=unix,addr.path=lan.sock -- ' +
  `-netdev ${netdev},id=lan -netdev stream,id=card,addr.type=unix,addr.path=lan.sock ` +
  '-netdev hubport,id=a,hubid=0,netdev=lan -netdev hubport,id=b,hubid=0,netdev=card';

const BACKENDS: [RegExp, (type: string) => string][] = [
  [/^bridge$/, () => BRIDGE],
  [/^(l2tpv3|vde|netmap|af-xdp)$/, (type) => throughQemu(`${type},…`)],
  [/^hubport$/, () => 'for a hub of several guests, give each --netdev socket,mcast=230.0.0.1:5555'],
  [/^vhost-user$/, () => `it serves virtio cards alone; give --netdev passt, or for a switch ${PATH}`],
  [/^(vhost-vdpa|vmnet-\w+)$/, () => OWN_TAP],
  [/^nic$/, () => 'the card is the NIC, so name its network, as in --netdev user,mac=52:54:00:12:34:56'],
];

/** By `type,key`. */
const OPTIONS: [RegExp, string][] = [
  [/^tap,(br|helper)$/, BRIDGE],
  [/^tap,fds?$/, OWN_TAP],
  [
    /^tap,(vhost|vhostfds?|vhostforce|vnet_hdr|queues|poll-us|sndbuf)$/,
    `it tunes a virtio card, so ${LEAVE_OUT}`,
  ],
  [/^socket,fd$/, ADDRESS],
  [/^(stream|dgram),(\w+\.)?(abstract|tight)$/, PATH],
  [/^(stream|dgram),(\w+\.)?to$/, `${LEAVE_OUT}, and name one port`],
  [/,((\w+\.)?mptcp|vlan)$/, LEAVE_OUT],
];

export const insteadOfBackend = (type: string): string | undefined =>
  BACKENDS.find(([pattern]) => pattern.test(type))?.[1](type);

export const insteadOfOption = (type: string, key: string): string | undefined =>
  OPTIONS.find(([pattern]) => pattern.test(`${type},${key}`))?.[1];
