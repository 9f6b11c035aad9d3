import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Adapter } from '../server/adapter/adapter.ts';
import { asUsage } from '../host/errors.ts';
import { createLog, type Log } from '../server/adapter/log.ts';
import { checkOptions, type CardOptions } from '../server/adapter/settings.ts';
import { offerSave } from '../server/control/save.ts';
import { makeScratch } from '../host/scratch.ts';
import { blockerArguments, refuseOwnLoads } from './qemu/blockers.ts';
import { closeCards, deviceArguments, gate, startCards, type MachineCard } from './cards.ts';
import { resumedSpec, specOf, type MachineOptions } from './machine-spec.ts';
import { Machine } from './machine.ts';
import { resumedSettings } from './saved/cards.ts';
import { openSaved } from './saved/file.ts';
import { resumeArguments, resumeMachine } from './saved/resume.ts';
import { saveMachine } from './saved/save.ts';

export interface GuestOptions extends CardOptions, MachineOptions {
  /** Goes on from a file that `guest.save` or `ctl save` wrote. Neither it nor its disks are written to. */
  resume?: string;
  /** Where a failure leaves its evidence, in a folder of its own. The default is `test-results`. */
  artifacts?: string;
  /** Ends the guest and fails the test when aborted. Pass the test runner's, so that a time-out cleans up too. */
  signal?: AbortSignal;
}

/** A machine on its card, for as long as its owner wants it. */
export interface BareRig {
  /** The first card. Only a resumed machine can have more. */
  adapter: Adapter;
  machine: Machine;
  /** Where the recordings are being made, and where the console and the log go if they are kept. */
  evidence: { folder: string; trace: string; capture: string; console: string };
  save(path: string): Promise<void>;
  end(keepEvidence: boolean): Promise<void>;
}

export function reportProgress(message: string): void {
  process.stderr.write(`thunderlan: ${message}\n`);
}

function evidenceFolder(artifacts: string): string {
  try {
    mkdirSync(artifacts, { recursive: true });
    return mkdtempSync(join(artifacts, 'guest-'));
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(
      `cannot keep evidence in ${artifacts} (${code}); set artifacts to a folder that you can write to`,
      { cause },
    );
  }
}

export async function startBareRig(options: GuestOptions, log?: Log): Promise<BareRig> {
  const { resume, qemu, qemuArgs = [] } = options;
  const folder = evidenceFolder(resolve(options.artifacts ?? 'test-results'));
  const { trace = join(folder, 'card.trace'), pcap = join(folder, 'frames.pcapng') } = options;
  const evidence = { folder, trace, capture: pcap, console: join(folder, 'console.txt') };
  const scratch = makeScratch();
  let logged = '';
  let cards: MachineCard[] = [];
  let started: Machine | undefined;
  const saves = new Set<Promise<unknown>>();
  const end = async (keepEvidence: boolean): Promise<void> => {
    await started?.kill();
    await Promise.allSettled(saves);
    await closeCards(cards);
    scratch.remove();
    if (started && keepEvidence && existsSync(folder)) {
      writeFileSync(evidence.console, started.console.text + started.messages, 'latin1');
      writeFileSync(join(folder, 'log.jsonl'), logged);
    } else rmSync(folder, { recursive: true, force: true });
  };
  try {
    asUsage(undefined, () => refuseOwnLoads(qemuArgs));
    const saved = resume === undefined ? undefined : await asUsage('resume', () => openSaved(resume));
    const card = { ...options, trace, pcap };
    const settings = saved ? resumedSettings(saved, [card], false) : [checkOptions(card)];
    log ??= createLog('info', (line) => (logged += line));
    const ready = gate();
    cards = await startCards(settings, { scratch: scratch.path }, log, reportProgress, ready.opened);
    const added = [...deviceArguments(cards), ...(saved ? resumeArguments(saved) : blockerArguments())];
    const snapshot = saved !== undefined || options.snapshot;
    const spec = await (saved ? resumedSpec(saved, options) : specOf(options, reportProgress));
    const machine = (started = await Machine.launch(
      spec,
      { qemu, snapshot, added, shell: saved?.lab?.shell },
      reportProgress,
    ));
    if (saved) await resumeMachine(machine.qmp, cards, saved, true);
    const save = (path: string): Promise<void> => {
      const saving = saveMachine(
        { qmp: machine.qmp, cards, args: spec.args, describeLab: (draft) => machine.describe(draft) },
        path,
      );
      saves.add(saving);
      return saving;
    };
    for (const { adapter } of cards) offerSave(adapter, save);
    ready.open();
    return { adapter: cards[0].adapter, machine, evidence, save, end };
  } catch (error) {
    await end(false);
    throw error;
  }
}
