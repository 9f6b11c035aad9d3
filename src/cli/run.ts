import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError, asUsage } from '../host/errors.ts';
import { checkCards, type CardOptions } from '../server/adapter/settings.ts';
import { offerSave } from '../server/control/save.ts';
import { makeScratch } from '../host/scratch.ts';
import { spawnTied } from '../host/spawn.ts';
import { deviceArguments, gate } from '../vm/cards.ts';
import { printable } from '../observe/capture/packet.ts';
import {
  asksOnly,
  choosesDisplay,
  machineArguments,
  optionValue,
  shellWord,
  unusedNetworks,
} from '../vm/qemu/arguments.ts';
import { blockerArguments, refuseOwnLoads } from '../vm/qemu/blockers.ts';
import { CommandLine } from '../vm/qemu/command-line.ts';
import { ensureEmulator, findEmulator, hasKvm, hasWindow, type Emulator } from '../vm/qemu/emulator.ts';
import { askMachineType, refuseUnusableIommu } from '../vm/qemu/machine-type.ts';
import { optionRomArguments } from '../vm/qemu/option-rom.ts';
import { Port } from '../vm/qemu/port.ts';
import { qmpOn, shutdownReason } from '../vm/qemu/qmp.ts';
import type { CommandArguments } from './options.ts';
import { progress } from './output.ts';
import type { Resume } from './resume.ts';
import { withCards, type Session } from './with-card.ts';

/** How long QEMU gets to flush its disks once asked to end. */
const GRACE_MS = 10_000;

export interface RunArguments extends CommandArguments {
  qemu?: string;
  resume?: string;
}

function checkQemuArguments(qemuArgs: string[]): void {
  if (qemuArgs.length === 0)
    throw new UsageError(
      "run needs QEMU's arguments after --, as in: thunderlan run -- -m 512 -hda disk.img",
    );
  if (new CommandLine(qemuArgs).has('daemonize'))
    throw new UsageError(
      'the card would end when QEMU detaches; leave -daemonize out, or use "thunderlan serve"',
    );
  asUsage(undefined, () => refuseOwnLoads(qemuArgs));
}

/** With -qmp, QEMU would drop its default monitor, the one at Ctrl-A C. A config file's monitor does not count. */
function monitorArguments({ path }: Port): string[] {
  writeFileSync(`${path}.cfg`, '[mon]\n  chardev = "thunderlan-qmp"\n  mode = "control"\n');
  return ['-chardev', `socket,id=thunderlan-qmp,path=${optionValue(path)}`, '-readconfig', `${path}.cfg`];
}

/** Resolves when QEMU has ended well. */
async function runQemu(
  session: Session,
  emulator: Emulator,
  qemuArgs: string[],
  added: string[],
  onReady: () => void,
  resume?: Resume,
): Promise<void> {
  const { cards, inspector } = session;
  const monitor = new Port(join(makeScratch().path, 'monitor'));
  const qmp = qmpOn(monitor);
  const own = [...monitorArguments(monitor), ...(resume?.qemuArgs ?? blockerArguments())];
  // The cards come last, so that they take no slot that the user's own devices expect.
  const all = [...emulator.args, ...qemuArgs, ...added, ...own, ...deviceArguments(cards)];
  const qemu = spawnTied(emulator.command, all, {
    env: emulator.env,
    stdio: ['inherit', session.out, 'inherit'],
  });
  const ended = (once(qemu, 'exit') as Promise<[number | null, string | null]>).then(
    async ([status, signal]) => {
      await monitor.drain();
      monitor.close('QEMU ended');
      return { status, signal };
    },
  );
  const endQemu = async (): Promise<void> => {
    const timer = setTimeout(() => qemu.kill('SIGKILL'), GRACE_MS);
    qemu.kill('SIGTERM');
    await ended.finally(() => clearTimeout(timer));
  };

  let savedTo: string | undefined;
  const onSaved = async (path: string): Promise<void> => {
    savedTo = path;
    inspector?.end({ by: 'save', path });
    await qmp('quit').catch(() => {});
    await ended;
  };
  const saves: Promise<void>[] = [];
  const save = (path: string): Promise<void> => {
    const saving = import('../vm/saved/save.ts').then(({ saveMachine }) =>
      saveMachine({ qmp, cards, args: qemuArgs, onSaved }, path),
    );
    saves.push(saving);
    return saving;
  };
  session.onEnd(() => endQemu().then(() => Promise.allSettled(saves)));

  await resume?.load(qmp, cards).catch(async (error: unknown) => {
    // It has no guest to shut down, and would only add a line about the signal.
    await qmp('quit').catch(() => {});
    await ended;
    throw error;
  });
  for (const { adapter } of cards) offerSave(adapter, save);
  inspector?.offerSave(save);
  onReady();

  const { status, signal } = await ended;
  inspector?.end({ by: 'qemu', status, signal, reason: shutdownReason(monitor) });
  if (savedTo !== undefined) return progress(printable(`The machine is saved in ${savedTo}`));
  if (status !== 0)
    throw new Error(
      signal ? `QEMU was ended by ${signal}` : `QEMU ended with status ${status}; see its message above`,
    );
}

export async function run(args: RunArguments, cards: CardOptions[], qemuArgs: string[]): Promise<number> {
  // Saving and resuming are loaded on demand, which keeps the start short.
  const resume =
    args.resume === undefined
      ? undefined
      : await (await import('./resume.ts')).prepareResume(args.resume, cards, qemuArgs);
  checkQemuArguments(qemuArgs);
  const settings = resume?.settings ?? checkCards(cards);
  const found = await asUsage('--qemu', () => findEmulator(args.qemu));
  const type = found && (await askMachineType(found, qemuArgs));
  asUsage(undefined, () => refuseUnusableIommu(qemuArgs, type));
  const added = asUsage('-m', () => machineArguments(qemuArgs, hasKvm(), type?.defaultRam));
  added.push(...optionRomArguments(qemuArgs));
  for (const network of unusedNetworks(qemuArgs))
    progress(
      printable(
        `thunderlan: no card is on this network of QEMU's. If it is for the ThunderLAN, move it before the -- as: --netdev ${shellWord(network)}`,
      ),
    );
  const needsScreen = !choosesDisplay(qemuArgs) && !(found && (await hasWindow(found)));
  const screen = needsScreen ? join(makeScratch().path, 'screen') : undefined;
  if (screen) added.push('-vnc', `unix:${optionValue(screen)}`);

  const ready = gate();
  let hasRun = (): boolean => false;
  const succeedIfRun = (otherwise: string): number => {
    if (hasRun() || asksOnly(qemuArgs)) return 0;
    throw new Error(otherwise);
  };
  const prepare = (): Promise<Emulator> => ensureEmulator(args.qemu, progress);
  const whenStopped = (): number => succeedIfRun('a signal came before the machine had started');
  return withCards(
    args,
    { cards: settings, logLevel: 'warn', whenStopped, screen, prepare, ready: ready.opened },
    async (session) => {
      hasRun = () => session.cards.every(({ adapter }) => adapter.server.requests > 0);
      await runQemu(session, await prepare(), qemuArgs, added, ready.open, resume);
      return succeedIfRun('QEMU ended before it had made the machine; check it with "thunderlan doctor"');
    },
  );
}
