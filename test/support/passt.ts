import { namespace, start } from './commands.ts';
import { scratchPath } from './served.ts';

const ROUTE =
  'ip tuntap add out mode tap && ip link set out up && ip addr add 10.0.2.15/24 dev out && ip route add default via 10.0.2.2';
const OPTIONS = [
  '--foreground',
  '--stderr',
  '--runas',
  '0:0',
  '--ipv4-only',
  '--dns',
  'none',
  '--search',
  'none',
];

/** A namespace whose one route passt copies, so that a guest finds the namespace's loopback at 10.0.2.2. */
export async function passtHost() {
  const inside = await namespace(ROUTE);
  const path = scratchPath('passt');
  return {
    inside,
    netdev: `stream,addr.type=unix,addr.path=${path},reconnect-ms=50`,
    startPasst: () => start([...inside, 'passt', ...OPTIONS, '--socket', path]),
  };
}
