import { resolve } from 'node:path';
import { CommandLine, valueIn } from './command-line.ts';
import { propertiesOf } from '../../host/properties.ts';

const MIB = 2 ** 20;
const PC_MEMORY = 128 * MIB;
/** QEMU rounds the size of RAM up to this. */
const MEMORY_GRAIN = 8192;
/** By default QEMU gives the card up for good when a reply takes 5 s, as one does at Ctrl-Z or a breakpoint. */
const REPLY_TIMEOUT_MS = 3_600_000;
const UNITS = 'bkmgtpe';

/** Makes text safe as the value of a QEMU option. */
export function optionValue(text: string): string {
  return text.replaceAll(',', ',,');
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** QEMU's own properties of a PCI device. Left out, it takes the first free slot. */
export interface Placement {
  id?: string;
  bus?: string;
  addr?: string;
}

export function cardDevice(socket: string, { id, bus, addr }: Placement = {}): object {
  return {
    driver: 'vfio-user-pci',
    socket: { type: 'unix', path: resolve(socket) },
    'x-msg-timeout': REPLY_TIMEOUT_MS,
    // A posted write that lowers the pin could cross with a signal, and leave the guest's line up.
    'x-no-posted-writes': true,
    id,
    bus,
    addr,
  };
}

export function cardArguments(socket: string, placement?: Placement): string[] {
  return ['-device', JSON.stringify(cardDevice(socket, placement))];
}

export function sharedMemoryArguments(size: number | string): string[] {
  return [
    '-object',
    `memory-backend-memfd,id=thunderlan-ram,size=${size}`,
    '-machine',
    'memory-backend=thunderlan-ram',
  ];
}

function parseSize(text: string, defaultUnit: string): number {
  const [, number, unit] = /^\s*\+?(0x[\da-f]+$|\d+\.?\d*|\.\d+)([bkmgtpe]?)$/i.exec(text) ?? [];
  if (!number) throw new Error(`${JSON.stringify(text)} is not a memory size; write it like -m 512 or -m 2G`);
  const bytes = Math.round(Number(number) * 1024 ** UNITS.indexOf((unit || defaultUnit).toLowerCase()));
  return Math.ceil(bytes / MEMORY_GRAIN) * MEMORY_GRAIN;
}

/** -m wins over `-machine memory.size`, in any order. Undefined or 0 leaves it to the machine. */
export function memorySize(line: CommandLine): number | undefined {
  const sizes = (option: string, keys: string[], unit: string): number[] =>
    line
      .values(option)
      .flatMap((value) => [...propertiesOf(value)])
      .flatMap(([key, size]) => (keys.includes(key) ? parseSize(size, unit) : []));
  return sizes('m', ['', 'size'], 'm').at(-1) ?? sizes('machine', ['memory.size'], 'b').at(-1);
}

/** QEMU would not start with KVM and one of these. */
function rulesOutKvm(line: CommandLine): boolean {
  return (
    line.has('icount', 'plugin', 'singlestep', 'one-insn-per-tb', 'qtest') ||
    line.values('cpu').some((value) => /,enforce(=on)?(,|$)/.test(value)) ||
    line.values('machine').some((value) => /(^|type=)xen/.test(value)) ||
    (line.setting('device', 'intremap') === 'on' &&
      line.setting('machine', 'kernel[-_]irqchip') === undefined)
  );
}

/** What to add to a user's QEMU arguments besides the card. Whatever they have settled themselves is left alone. */
export function machineArguments(args: string[], kvm: boolean, defaultRam = PC_MEMORY): string[] {
  const line = new CommandLine(args);
  const ownMemory = line.has('numa', 'mem-path') || line.setting('machine', 'memory-backend') !== undefined;
  const ownAccelerator = line.has('accel', 'enable-kvm') || line.setting('machine', 'accel') !== undefined;
  return [
    ...(ownMemory ? [] : sharedMemoryArguments(memorySize(line) || defaultRam)),
    ...(kvm && !ownAccelerator && !rulesOutKvm(line) ? ['-accel', 'kvm', '-accel', 'tcg'] : []),
    // Told nothing about networks, QEMU would add a card of its own.
    ...(line.has('nic', 'net', 'netdev') ? [] : ['-nic', 'none']),
  ];
}

/** QEMU will print something and end, with no machine. */
export function asksOnly(args: string[]): boolean {
  return (
    new CommandLine(args).has('h', 'help', 'version', 'dump-vmstate') ||
    args.some((arg, index) => /^-/.test(args[index - 1] ?? '') && /(^|[,=])(help|\?)$/.test(arg))
  );
}

export function choosesDisplay(args: string[]): boolean {
  const line = new CommandLine(args);
  return (
    asksOnly(args) ||
    line.has('display', 'nographic', 'vnc', 'spice') ||
    line.setting('machine', 'graphics') === 'off'
  );
}

/** QEMU's own networks that no card of QEMU's is on. The user probably meant them for ours. */
export function unusedNetworks(args: string[]): string[] {
  const line = new CommandLine(args);
  const used = line.options.map(([, value]) => valueIn(value, 'netdev'));
  const onHub = line.values('net').filter((value) => !/^(none|nic)\b/.test(value));
  return [
    ...line
      .values('netdev')
      .filter((value) => !value.includes('hubport') && !used.includes(valueIn(value, 'id'))),
    ...(line.values('net').some((value) => /^nic\b/.test(value)) ? [] : onHub),
  ];
}
