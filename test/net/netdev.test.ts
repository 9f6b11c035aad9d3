import { expect, test } from 'vitest';
import { parseNetdev } from '../../src/net/netdev.ts';

test.each([
  [
    'user',
    {
      network: '10.0.2.0',
      netmask: '255.255.255.0',
      host: '10.0.2.2',
      dns: '10.0.2.3',
      dhcpStart: '10.0.2.15',
      ipv6: true,
    },
  ],
  ['type=user,id=n0,net=192.168.7.0/24', { host: '192.168.7.2', dhcpStart: '192.168.7.15' }],
  [
    'user,net=172.16.0.0/255.255.0.0,restrict',
    { netmask: '255.255.0.0', host: '172.16.2.2', restrict: true },
  ],
  ['user,ipv4=on', { ipv4: true, ipv6: false }],
  ['user,tftp=/a,,b,dnssearch=x,dnssearch=y', { tftp: '/a,b', dnsSearch: ['x', 'y'] }],
  [
    'user,hostfwd=::2222-:22',
    {
      forwards: [
        { udp: false, hostAddress: '127.0.0.1', hostPort: 2222, guestAddress: '10.0.2.15', guestPort: 22 },
      ],
    },
  ],
  ['tap,ifname=tap0,script=no,downscript=no', { type: 'tap', name: 'tap0' }],
  [
    'stream,addr.type=unix,addr.path=/p,reconnect=2',
    { server: false, address: { path: '/p' }, reconnectMs: 2000 },
  ],
  [
    'dgram,remote.type=inet,remote.host=230.0.0.1,remote.port=1234',
    { local: undefined, remote: { port: 1234 } },
  ],
])('%s', (text, expected) => expect(parseNetdev(text)).toMatchObject(expected));

test.each([
  ['', 'no backend ""'],
  ['vde', 'no backend "vde"'],
  ['constructor', 'no backend'],
  ['user,smb=/tmp', 'no option "smb"'],
  ['none,x=1', 'no option "x"'],
  ['tap,ifname=t,vhost=on', 'no option "vhost"'],
  ['tap,ifname=t,script=/etc/up', 'script can only be no'],
  ['tap', 'needs ifname='],
  ['user,hostfwd=tcp::99999-:22', 'port from 1 to 65535'],
  ['user,hostfwd=2222', 'no port forward'],
  ['user,net=10.0.2.0/31', 'prefix length'],
  ['user,host=10.1.1.1', 'outside the network'],
  ['user,host=10.0.2.15', 'three different'],
  ['user,restrict=maybe', 'on or off'],
  ['user,ipv4=off,ipv6=off', 'both off'],
  [`user,hostname=${'h'.repeat(33)}`, 'at most 32'],
  ['stream,addr.type=fd,addr.str=3', 'inet or unix'],
  ['dgram,remote.type=unix,remote.path=/r', 'needs local.type'],
])('%j is refused', (text, reason) => expect(() => parseNetdev(text)).toThrow(reason));
