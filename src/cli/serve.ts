import { chmodSync, constants, copyFileSync, rmSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { asUsage } from '../host/errors.ts';
import { checkCards, lenientByDefault, type CardOptions } from '../server/adapter/settings.ts';
import { cardArguments, optionValue, sharedMemoryArguments, shellWord } from '../vm/qemu/arguments.ts';
import { BLOCKER_IMAGE, blockerArguments } from '../vm/qemu/blockers.ts';
import { libvirtXml } from '../vm/qemu/libvirt.ts';
import { OPTION_ROM } from '../vm/qemu/option-rom.ts';
import type { CardArguments } from './options.ts';
import { progress } from './output.ts';
import { admit, closedFolder, findUser, libvirtUser, type User } from './qemu-user.ts';
import { withCards, type Session } from './with-card.ts';

/** libvirt does not see the card, and fills the slots from the lowest. A q35 uses 1dh to 1fh itself. */
const LIBVIRT_SLOT = '0x1c';

interface ServeArguments extends CardArguments {
  socket: string;
  libvirt?: boolean;
  qemuUser?: string;
}

/** The package may lie in a home that QEMU's user cannot enter. QEMU then gets a copy beside the socket. */
function readableBy(user: User | undefined, file: string, socket: string, session: Session): string {
  if (!user || closedFolder(file, user) === undefined) return file;
  const copy = `${resolve(socket)}.${basename(file)}`;
  rmSync(copy, { force: true });
  copyFileSync(file, copy, constants.COPYFILE_EXCL);
  chmodSync(copy, 0o644);
  session.onEnd(() => rmSync(copy, { force: true }));
  return copy;
}

export async function serve(args: ServeArguments): Promise<number> {
  const { socket, libvirt, qemuUser, bus } = args;
  const addr = args.addr ?? (libvirt && bus === undefined ? LIBVIRT_SLOT : undefined);
  const cards = checkCards([lenientByDefault(args as CardOptions)]);
  const user = await asUsage('--qemu-user', async () =>
    qemuUser === undefined ? (libvirt ? libvirtUser() : undefined) : findUser(qemuUser),
  );
  return withCards(args, { cards, socket, logLevel: 'info', whenStopped: () => 0 }, async (session) => {
    if (user) {
      await admit(socket, user);
      const closed = closedFolder(socket, user);
      if (closed !== undefined)
        session.machine.cards[0].log.warn(
          `${closed} seems closed to ${user.name}; put the socket in a folder that QEMU can enter`,
        );
    }
    const qemuArgs = [
      ...['-option-rom', `romfile=${optionValue(readableBy(user, OPTION_ROM, socket, session))}`],
      ...blockerArguments(readableBy(user, BLOCKER_IMAGE, socket, session)),
      ...cardArguments(socket, {
        id: libvirt ? ['thunderlan', bus, addr].filter(Boolean).join('-') : undefined,
        bus,
        addr,
      }),
    ];
    const listening = user ? `Listening, also for the user ${user.name}.` : 'Listening.';
    if (libvirt) {
      progress(`${listening} Put this inside the <domain> with "virsh edit". It needs QEMU 10.1 or later:`);
      session.out.write(`${libvirtXml(qemuArgs)}\n`);
    } else {
      progress(
        `${listening} Give QEMU 10.1 or later these arguments, with both sizes set to the RAM you want:`,
      );
      session.out.write(
        `${['-m', '512M', ...sharedMemoryArguments('512M'), ...qemuArgs].map(shellWord).join(' ')}\n`,
      );
    }
    return new Promise(() => {});
  });
}
