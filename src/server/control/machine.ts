/** What `ctl` and the page can do to a machine. A card knows nothing of its machine, so whoever started both offers this. */
import { UsageError } from '../../host/errors.ts';

/** `stopped` is by a crash. */
export type Power = 'running' | 'paused' | 'asleep' | 'off' | 'stopped';

export interface DriveStatus {
  /** QEMU's, such as `floppy0`. */
  name: string;
  /** The image's name, with no folder. Left out if the drive is empty. */
  medium?: string;
  readOnly?: boolean;
}

export interface MachineStatus {
  power: Power;
  /** Those whose medium can be changed. */
  drives: DriveStatus[];
}

export const MAX_UPLOAD_MIB = 1024;
export const MAX_TYPED = 1000;

export interface Controls {
  status(): Promise<MachineStatus>;
  /** The names in the folder of `--images`. */
  images(): Promise<string[]>;
  insertFile(drive: string, path: string): Promise<void>;
  /** Takes one of `images`. */
  insertImage(drive: string, name: string): Promise<void>;
  insertUpload(drive: string, name: string, size: number, bytes: AsyncIterable<Buffer>): Promise<void>;
  eject(drive: string): Promise<void>;
  reset(): Promise<void>;
  pause(): Promise<void>;
  continue(): Promise<void>;
  /** Ends QEMU at once, as a switch would. */
  powerOff(): Promise<void>;
  /** Comes just before that. */
  onPowerOff?: () => void;
  type(text: string): Promise<void>;
  save(path: string): Promise<void>;
  /** For a save whose user cannot name a file. */
  saveFolder(): string;
}

const WORDS = new Map<unknown, [usage: string, act: (controls: Controls, drive: string) => Promise<void>]>([
  ['eject', ['eject DRIVE', (controls, drive) => controls.eject(drive)]],
  ['reset', ['reset', (controls) => controls.reset()]],
  ['pause', ['pause', (controls) => controls.pause()]],
  ['continue', ['continue', (controls) => controls.continue()]],
  ['power', ['power off', (controls) => controls.powerOff()]],
]);

export const isForMachine = (request: unknown): boolean => request === 'insert' || WORDS.has(request);

/** Carries out the words that follow `ctl`. The caller says what the last word of `insert DRIVE FILE` may be. */
export async function operate(
  controls: Controls,
  words: unknown[],
  insert: 'insertFile' | 'insertImage',
): Promise<void> {
  const [request, drive, file] = words.map(String);
  const [usage, act] = WORDS.get(request) ?? ['insert DRIVE FILE', () => controls[insert](drive, file)];
  const pattern = usage.split(' ');
  if (words.length !== pattern.length || pattern.some((word, i) => /[a-z]/.test(word) && word !== words[i]))
    throw new UsageError(`${JSON.stringify(words.join(' '))} is no request; use ${usage}`);
  await act(controls, drive);
}
