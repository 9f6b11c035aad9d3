import { join, resolve } from 'node:path';
import { UsageError, asUsage } from '../host/errors.ts';
import { makeScratch } from '../host/scratch.ts';
import { printable } from '../observe/capture/packet.ts';
import { checkCards, lenientByDefault, type CardOptions } from '../server/adapter/settings.ts';
import { MachineControls } from '../vm/controls/controls.ts';
import type { Machine } from '../vm/machine.ts';
import { asksOnly, choosesDisplay, optionValue, shellWord, unusedNetworks } from '../vm/qemu/arguments.ts';
import { refuseOwnLoads } from '../vm/qemu/blockers.ts';
import { CommandLine } from '../vm/qemu/command-line.ts';
import { ensureEmulator, findEmulator, hasWindow } from '../vm/qemu/emulator.ts';
import { optionRomArguments } from '../vm/qemu/option-rom.ts';
import type { SavedMachine } from '../vm/saved/file.ts';
import type { CommandArguments } from './options.ts';
import { progress } from './output.ts';
import { withCards, type Session } from './with-card.ts';

export interface RunArguments extends CommandArguments {
  qemu?: string;
  resume?: string;
  revert?: boolean;
  images?: string;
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

/** The command that goes on with a save, from any folder. */
function resumeCommand(path: string, { qemu, images }: RunArguments, cards: CardOptions[]): string {
  const option = (name: string, value?: string): string[] => (value === undefined ? [] : [name, value]);
  const ofCards = cards.flatMap(({ control, hash }, index) => [
    ...(index > 0 ? ['--next-card'] : []),
    ...option('--control', control && resolve(control)),
    ...option('--hash', hash),
  ]);
  while (ofCards.at(-1) === '--next-card') ofCards.pop();
  const program = option('--qemu', qemu?.includes('/') ? resolve(qemu) : qemu);
  const words = ['--resume', path, ...program, ...option('--images', images && resolve(images)), ...ofCards];
  return `thunderlan run ${words.map(shellWord).join(' ')}`;
}

export async function run(args: RunArguments, cards: CardOptions[], given: string[]): Promise<number> {
  if (args.revert && args.resume === undefined) throw new UsageError('--revert needs --resume FILE');
  // Loaded on demand, which keeps the start short.
  const resume =
    args.resume === undefined
      ? undefined
      : await (await import('./resume.ts')).openResume(args.resume, cards, given);
  const qemuArgs = resume?.from.args ?? given;
  checkQemuArguments(qemuArgs);
  const settings = resume?.settings ?? checkCards(cards.map(lenientByDefault));
  const found = await asUsage('--qemu', () => findEmulator(args.qemu));
  for (const network of unusedNetworks(qemuArgs))
    progress(
      printable(
        `thunderlan: no card is on this network of QEMU's. If it is for the ThunderLAN, move it before the -- as: --netdev ${shellWord(network)}`,
      ),
    );
  const needsScreen = !choosesDisplay(qemuArgs) && !(found && (await hasWindow(found)));
  const screen = needsScreen ? join(makeScratch().path, 'screen') : undefined;

  let started: Machine | undefined;
  let savedTo: string | undefined;
  const start = async ({ machine, inspector, out }: Session): Promise<void> => {
    started = machine;
    const onSaved = async (path: string, notes: string[]): Promise<void> => {
      savedTo = path;
      const command = resumeCommand(path, args, cards);
      for (const line of [`The machine is saved in ${path}`, ...notes, 'To go on with it:', `  ${command}`])
        progress(printable(line));
      inspector?.end({ by: 'save', path, command });
      await machine.qemu.quit();
    };
    const controls = new MachineControls(machine, qemuArgs, args.images);
    const emulator = found ?? (await ensureEmulator(args.qemu, progress));
    const launch = (from?: SavedMachine): Promise<void> =>
      machine.start({
        emulator,
        args: from?.args ?? qemuArgs,
        added: [...optionRomArguments(qemuArgs), ...(screen ? ['-vnc', `unix:${optionValue(screen)}`] : [])],
        from,
        saving: { onSaved },
        stdio: ['inherit', out, 'inherit'],
        // A save that is under way must outlast Ctrl-C.
        shielded: true,
        // Whoever has the page's address has its screen, and must not have the host's files by that.
        defaultMonitor: !screen,
      });
    await (resume && args.revert ? resume.revert(launch) : launch(resume?.from));
    inspector?.offerControls(controls);
  };
  const succeedIfRun = (otherwise: string): number => {
    if (started?.cards.every(({ adapter }) => adapter.server.requests > 0) || asksOnly(qemuArgs)) return 0;
    throw new Error(otherwise);
  };
  const throwLostSave = (): void => {
    if (savedTo === undefined && started?.lostSave) throw started.lostSave;
  };
  const whenStopped = (): number => {
    throwLostSave();
    return succeedIfRun('a signal came before the machine had started');
  };
  const plan = { cards: settings, logLevel: 'warn', whenStopped, screen, start } as const;
  return withCards(args, plan, async ({ machine, inspector }) => {
    const exit = await machine.qemu.ended;
    inspector?.end({ by: 'qemu', ...exit });
    await machine.shutDown();
    if (machine.refusal) throw machine.refusal;
    throwLostSave();
    if (savedTo !== undefined) return 0;
    if (exit.signal) throw new Error(`QEMU was ended by ${exit.signal}`);
    if (exit.status !== 0) throw new Error(`QEMU ended with status ${exit.status}; see its message above`);
    return succeedIfRun('QEMU ended before it had made the machine; check it with "thunderlan doctor"');
  });
}
