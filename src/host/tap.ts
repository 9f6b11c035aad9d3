import { AF_INET } from './address.ts';
import { CLOEXEC, NONBLOCK, check, closeFd, libc, setUpFd } from './libc.ts';
import { SOCK_DGRAM, newSocket } from './unix-socket.ts';

const O_RDWR = 2;
const TUNSETIFF = 0x400454ca;
const SIOCGIFFLAGS = 0x8913;
const IFF_UP = 1;
const IFF_TAP = 2;
const IFF_NO_PI = 0x1000;
/** struct ifreq: a name, then the flags. */
const IFREQ = { FLAGS: 16, SIZE: 40 } as const;

function interfaceRequest(name: string, flags: number): Buffer {
  const request = Buffer.alloc(IFREQ.SIZE);
  request.write(name, 0, IFREQ.FLAGS - 1);
  request.writeUInt16LE(flags, IFREQ.FLAGS);
  return request;
}

/** Attaches to a TAP interface, creating it if that is allowed. Each read or write is one bare frame. */
export function openTap(name: string): number {
  const fd = check(libc.open('/dev/net/tun', O_RDWR | NONBLOCK | CLOEXEC), 'open /dev/net/tun');
  return setUpFd(fd, () =>
    check(libc.ioctl(fd, TUNSETIFF, interfaceRequest(name, IFF_TAP | IFF_NO_PI)), `attach to ${name}`),
  );
}

export function interfaceState(name: string): 'absent' | 'down' | 'up' {
  const request = interfaceRequest(name, 0);
  const socket = newSocket(AF_INET, SOCK_DGRAM);
  const found = libc.ioctl(socket, SIOCGIFFLAGS, request) === 0;
  closeFd(socket);
  return !found ? 'absent' : request.readUInt16LE(IFREQ.FLAGS) & IFF_UP ? 'up' : 'down';
}
