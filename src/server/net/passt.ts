import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeFd } from '../../host/libc.ts';
import { quote, type Options } from '../../host/option-list.ts';
import { findProgram } from '../../host/spawn.ts';
import { socketPair } from '../../host/unix-socket.ts';
import type { Backend, BackendContext } from './backend.ts';
import { withoutPadding } from './ipv4.ts';
import { StreamPeer } from './stream-peer.ts';

export interface PasstSpec {
  type: 'passt';
  program: string;
  args: string[];
}

/** QEMU's options that passt has under the same name: those with a value, and those that can be turned off. */
// prettier-ignore
const VALUES = [
  'address', 'netmask', 'gateway', 'interface', 'outbound', 'outbound-if4', 'outbound-if6', 'dns', 'search', 'fqdn',
  'map-host-loopback', 'map-guest-addr', 'dns-forward', 'dns-host', 'tcp-ports', 'udp-ports',
];
const SWITCHES = ['dhcp-dns', 'dhcp-search', 'tcp', 'udp', 'icmp', 'dhcp', 'ndp', 'dhcpv6', 'ra'];
/** passt would offer the guest 65520 bytes, which the card's drivers do not take. */
const MTU = 1500;
/** passt drops what its socket has no room for, so that should hold a whole TCP window. */
const SEND_BUFFER = 4 << 20;
const MAX_MESSAGES = 2000;

export function parsePasst(options: Options): PasstSpec {
  if (options.flag('vhost-user')) throw new Error('vhost-user serves virtio cards alone; leave it out');
  options.flag('quiet');
  const mac = options.text('mac');
  const args = [
    `--mtu=${options.count('mtu') ?? MTU}`,
    ...(mac === undefined ? [] : [`--mac-addr=${mac}`]),
    ...VALUES.flatMap((key) => options.all(key).map((value) => `--${key}=${value}`)),
    ...SWITCHES.flatMap((key) => (options.flag(key) === false ? `--no-${key}` : [])),
    ...(options.flag('freebind') ? ['--freebind'] : []),
    ...(options.flag('ipv4') === false ? ['--ipv6-only'] : []),
    ...(options.flag('ipv6') === false ? ['--ipv4-only'] : []),
    ...options.all('param'),
  ];
  return { type: 'passt', program: options.text('path') ?? 'passt', args };
}

/** Starts a passt of its own, which goes into the background once it is ready, and ends when its socket closes. */
export async function openPasst(context: BackendContext, { program, args }: PasstSpec): Promise<Backend> {
  const path = findProgram(program);
  if (!path)
    throw new Error(`there is no program ${quote(program)}; install the package passt, or use --netdev user`);
  const [fd, theirs] = socketPair(SEND_BUFFER);
  const child = spawn(path, ['--quiet', '--stderr', '--fd=3', ...args], {
    stdio: ['ignore', 'ignore', 'pipe', theirs],
  });
  closeFd(theirs);
  const peer = new StreamPeer(context, () =>
    context.log.error('passt has ended, so the link stays down; start the card again'),
  );
  let said = '';
  child.stderr
    ?.setEncoding('utf8')
    .on('data', (text: string) => (said = (said + text).slice(0, MAX_MESSAGES)));
  peer.attach(fd);
  const [status] = (await once(child, 'exit')) as [number | null];
  if (status !== 0) {
    peer.close();
    if (child.stderr?.closed === false) await once(child.stderr, 'close');
    const reason = said
      .split(/^Usage/m)[0]
      .trim()
      .split('\n')
      .at(-1);
    throw new Error(`passt did not start: ${reason || 'it gave no reason'}; see "man passt"`);
  }
  child.stderr?.destroy();
  return {
    send: (bytes, length) => peer.send(bytes, withoutPadding(bytes, length)),
    setPaused: (paused) => peer.setPaused(paused),
    close: () => peer.close(),
  };
}
