import { join } from 'node:path';
import { UsageError, asUsage } from '../host/errors.ts';
import { makeScratch } from '../host/scratch.ts';
import { printable } from '../observe/capture/packet.ts';
import { checkCards, lenientByDefault, type CardOptions, type Settings } from '../server/adapter/settings.ts';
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

/** Loaded on demand, which keeps the start short. */
async function openResume(
  path: string,
  cards: CardOptions[],
  qemuArgs: string[],
): Promise<{ from: SavedMachine; settings: Settings[] }> {
  const from = await asUsage('--resume', async () => (await import('../vm/saved/file.ts')).openSaved(path));
  if (from.lab)
    throw new UsageError(
      `--resume: the test API saved ${JSON.stringify(path)}; give it to withGuest as resume`,
    );
  (await import('../vm/saved/resume.ts')).checkArguments(from, qemuArgs);
  const all = Array.from({ length: Math.max(cards.length, from.cards.length) }, (_, i) =>
    lenientByDefault(cards.at(i) ?? {}),
  );
  return { from, settings: (await import('../vm/saved/cards.ts')).resumedSettings(from, all, true) };
}

export async function run(args: RunArguments, cards: CardOptions[], qemuArgs: string[]): Promise<number> {
  const resume = args.resume === undefined ? undefined : await openResume(args.resume, cards, qemuArgs);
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
    const onSaved = async (path: string): Promise<void> => {
      savedTo = path;
      progress(printable(`The machine is saved in ${path}`));
      inspector?.end({ by: 'save', path });
      await machine.qemu.quit();
    };
    const controls = new MachineControls(machine, qemuArgs, args.images);
    await machine.start({
      emulator: found ?? (await ensureEmulator(args.qemu, progress)),
      args: qemuArgs,
      added: [...optionRomArguments(qemuArgs), ...(screen ? ['-vnc', `unix:${optionValue(screen)}`] : [])],
      from: resume?.from,
      saving: { onSaved },
      stdio: ['inherit', out, 'inherit'],
      // Whoever has the page's address has its screen, and must not have the host's files by that.
      defaultMonitor: !screen,
    });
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
