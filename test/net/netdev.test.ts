import { expect, test } from 'vitest';
import { askEmulator, ensureEmulator } from '../../src/vm/qemu/emulator.ts';
import { parseNetdev } from '../../src/server/net/netdev.ts';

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
        { udp: false, host: { host: '127.0.0.1', port: 2222 }, guestAddress: '10.0.2.15', guestPort: 22 },
      ],
    },
  ],
  ['hostfwd=::1-:2,model=x,mac=m', { type: 'user', mac: 'm' }],
  [
    '{"type":"user","id":"n","restrict":true,"dnssearch":[{"str":"a,b"}]}',
    { restrict: true, dnsSearch: ['a,b'] },
  ],
  [
    "{'type':'stream','addr':{'type':'inet','host':'h','port':'1','ipv6':true}}",
    { address: { host: 'h', port: 1, family: 6 } },
  ],
  ['socket,listen=:8556', { type: 'stream', server: true, address: { host: '127.0.0.1', port: 8556 } }],
  ['socket,connect=[::1]:8556', { server: false, address: { host: '::1' } }],
  [
    'socket,udp=192.0.2.1:2,localaddr=:1',
    { type: 'dgram', local: { host: '0.0.0.0', port: 1 }, remote: { port: 2 } },
  ],
  ['user,hostfwd=unix:/a-b:c-:22', { forwards: [{ host: { path: '/a-b:c' }, guestPort: 22 }] }],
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
  ['user,smb=/tmp,ipv6=on', 'add ipv4=on'],
  ['user,smb=/tmp,smbserver=server', 'must be an IPv4 address'],
  ['user,smb=/tmp,guestfwd=tcp::445-cmd:cat', '10.0.2.4:445 is served twice'],
  ['user,guestfwd=tcp::7-cmd:cat,guestfwd=tcp::7-unix:s', '10.0.2.4:7 is served twice'],
  ['none,x=1', 'no option "x"'],
  ['tap,ifname=t,vhost=on', 'vhost can only be off'],
  ['bridge,br=br0', /tap0 master br0 up.*--netdev tap,ifname=tap0/],
  ['passt,vhost-user=on', 'virtio cards alone'],
  ['passt,hostfwd=tcp::1-:1', /no option "hostfwd".*tcp-ports/],
  ['{"type":', 'not valid JSON'],
  ['socket,listen=:1,connect=:2', 'needs one of'],
  ['socket,mcast=10.0.0.1:1', 'needs a group'],
  ['user,ipv6-host=fd00::1', 'outside ipv6-net'],
  ['user,guestfwd=tcp::80-stdio', '-cmd:COMMAND'],
  ['tap,ifname=t,script=/etc/up', 'script can only be no'],
  ['tap', 'needs ifname='],
  ['user,hostfwd=tcp::99999-:22', 'port from 0 to 65535'],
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

test.each([
  ['hostfwd', 'tcp::PORT-:22'],
  ['guestfwd', 'tcp::PORT-cmd:cat'],
  ['guestfwd', 'tcp::PORT-unix:socket'],
])('%s=%s may be given 256 times, and no more', (key, value) => {
  const spec = (length: number) =>
    Array.from({ length }, (_, i) => `${key}=${value.replace('PORT', `${i + 1}`)}`).join();
  expect(parseNetdev(spec(256))[key === 'hostfwd' ? 'forwards' : 'guestForwards']).toHaveLength(256);
  expect(() => parseNetdev(spec(257))).toThrow(`${key} is given 257 times, and the limit is 256`);
});

const STARTS = {
  tap: 'tap,ifname=t',
  socket: 'socket,udp=:1,localaddr=:2',
  stream: 'stream,addr.type=inet,addr.host=h,addr.port=1',
  dgram: 'dgram,remote.type=inet,remote.host=h,remote.port=1,local.type=inet,local.host=h,local.port=2',
};

test("each backend and option in QEMU's help is taken, or refused with what to write", async () => {
  const help = await askEmulator(await ensureEmulator(undefined, console.error), '-help');
  const usages = [...help.matchAll(/^-netdev ([\w-]+)(,.*(?:\n +\[.*)*)/gm)];
  const lines = usages.flatMap(([, type, rest]) =>
    [...rest.matchAll(/,([\w.-]+)=/g)]
      // These belong to another type of address than the start's.
      .filter(([, key]) => !/\.(path|str)$/.test(key))
      .map(([, key]) => `${STARTS[type] ?? type},${key}=on`),
  );
  expect(lines.length).toBeGreaterThan(100);
  for (const line of lines) {
    try {
      parseNetdev(line);
    } catch ({ message }) {
      expect(message, line).not.toMatch(/; it takes |; use user, /);
    }
  }
});
