import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { resolve } from 'node:path';
import { UsageError, asUsage } from '../host/errors.ts';
import { checkCards, lenientByDefault, type CardOptions, type Settings } from '../server/adapter/settings.ts';
import { statusOf } from '../server/control/status.ts';
import { describeLink } from '../observe/views/describe.ts';
import { printable } from '../observe/capture/packet.ts';
import { findEmulator } from '../vm/qemu/emulator.ts';
import { checkKernel } from '../guest/linux/kernel.ts';
import { readModule } from '../guest/linux/modules.ts';
import { codeFilesOf } from '../guest/linux/sources.ts';
import { refuseOverwrites } from '../vm/files.ts';
import { HeadlessGuest } from '../vm/headless.ts';
import { specOf } from '../vm/machine-spec.ts';
import type { CardArguments } from './options.ts';
import { progress } from './output.ts';
import { withCards, type Session } from './with-card.ts';

const DOWNLOAD_MIB = 8;
const LINK_TIMEOUT_MS = 60_000;
const CTRL_RIGHT_BRACKET = 0x1d;

function networkOf({ netdev }: Settings): { gateway: string; lease: string } {
  if (netdev.type === 'user' && netdev.ipv4) return { gateway: netdev.host, lease: netdev.dhcpStart };
  throw new UsageError(
    'the demo talks to the gateway of --netdev user, over IPv4; for another network use "thunderlan run"',
  );
}

async function serveDownload(session: Session): Promise<{ port: number; checksum: string }> {
  const content = randomBytes(DOWNLOAD_MIB << 20);
  const server = createServer((_, response) => response.end(content)).listen(0, '127.0.0.1');
  session.onEnd(() => server.close());
  await once(server, 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    checksum: createHash('sha256').update(content).digest('hex'),
  };
}

async function tour(guest: HeadlessGuest, session: Session): Promise<void> {
  const { adapter, out } = session;
  const { gateway, lease } = networkOf(adapter.settings);
  const show = (title: string, text: string): void => {
    out.write(
      `\n${title}\n${text
        .split('\n')
        .map((line) => `  ${printable(line)}\n`)
        .join('')}`,
    );
  };
  const { pciId, board } = statusOf(adapter);

  const bus = await guest.run(
    'cd /sys/bus/pci/devices; for d in *; do echo $d $(sed -n "s/^PCI_ID=//p; s/^DRIVER=/driver /p" $d/uevent | sort); done',
  );
  const slot = bus
    .toLowerCase()
    .split('\n')
    .find((line) => line.includes(pciId));
  if (!slot)
    throw new Error(
      `the guest has no ${pciId} on its PCI bus; if you gave --eeprom, check that it suits the board`,
    );
  show(`The card on the PCI bus of Linux ${await guest.run('uname -r')}`, slot);
  const errors = await guest.run('cat /modules/errors');
  if (errors) throw new Error(`the driver did not load: ${printable(errors.replaceAll('\n', '; '))}`);
  const driver = /driver ([\w-]+)/.exec(slot)?.[1];
  if (!driver) throw new Error(`the driver did not take the ${board} board; choose a Compaq or Olicom one`);

  const address = await guest.run('online', LINK_TIMEOUT_MS).catch((cause) => {
    throw new Error(
      `the guest got no lease (link: ${describeLink(statusOf(adapter).link)}); check --partner and --netdev`,
      { cause },
    );
  });
  const messages = await guest.run(`dmesg | grep -i -e tlan -e ${driver} | sed '/:$/d'`);
  show("The driver's messages", messages);
  const misprint = /\b10Mbps/.test(messages) && statusOf(adapter).link.speed === 100;
  show(
    'The link',
    describeLink(statusOf(adapter).link) +
      (misprint ? ' (Linux reads the speed bit of this PHY inverted)' : ''),
  );
  show('The lease', address);
  if (address !== lease) throw new Error(`the lease should have been ${lease}`);

  const ping = await guest.run(`ping -c 3 -i 0.2 ${gateway}`);
  show('A ping', ping.replace('\n\n', '\n'));
  if (!ping.includes(' 0% packet loss')) throw new Error('pings were lost');

  const { port, checksum } = await serveDownload(session);
  const [received] = (
    await guest.run(
      `wget -q -T 20 -O /tmp/file http://${gateway}:${port}/ && sha256sum /tmp/file && rm /tmp/file`,
    )
  ).split(' ');
  if (received !== checksum) throw new Error(`the download's checksum is ${received}, not ${checksum}`);
  show(`A download of ${DOWNLOAD_MIB} MiB from the host's loopback`, `SHA-256 ${received}: verified`);
}

async function handOver(guest: HeadlessGuest, session: Session): Promise<void> {
  const { stdin } = process;
  const { qemu } = guest.machine;
  session.out.write("\nThis is the guest's shell. Leave it with exit, or Ctrl-].\n");
  guest.console.onData = (bytes) => session.out.write(bytes);
  guest.console.write('\n');
  stdin.setRawMode(true).on('data', (keys: Buffer) => {
    if (!keys.includes(CTRL_RIGHT_BRACKET)) return guest.console.write(keys);
    session.inspector?.end({ by: 'finish' });
    void qemu.kill();
  });
  session.onEnd(() => stdin.setRawMode(false));
  const exit = await qemu.ended;
  session.inspector?.end({ by: 'qemu', ...exit });
  await guest.checkHealth();
}

type DemoArguments = CardArguments & Partial<Record<'qemu' | 'kernel' | 'module' | 'source', string>>;

export async function demo(args: DemoArguments): Promise<number> {
  const { qemu, kernel, module, source } = args;
  if (module !== undefined && source !== undefined)
    throw new UsageError('give --module or --source, not both');
  if (module !== undefined) await asUsage('--module', () => readModule(module));
  refuseOverwrites({
    cards: [args as CardOptions],
    inputs: { '--module': module, '--source': codeFilesOf(source) },
  });
  const modules = module === undefined ? undefined : [resolve(module)];
  asUsage('--kernel', () => checkKernel(kernel));
  await asUsage('--qemu', () => findEmulator(qemu));
  const cards = checkCards([lenientByDefault(args as CardOptions)]);
  networkOf(cards[0]);
  return withCards(args, { cards, logLevel: 'warn', whenStopped: () => 1 }, async (session) => {
    const spec = await specOf(
      { kernel, source, modules, quickBoot: true, qemuArgs: ['-no-reboot'] },
      progress,
    );
    const guest = await HeadlessGuest.boot(session.machine, spec, { qemu }, progress);
    progress('Booting the guest…');
    await tour(guest, session);
    if (process.stdin.isTTY && session.out.isTTY) await handOver(guest, session);
    return 0;
  });
}
