import { lstatSync } from 'node:fs';
import { join } from 'node:path';

/** In place of those that need a command line. */
const CURES: [RegExp, string][] = [
  [/the disk is full;/, 'the disk of that folder is full; free some space there, and save again'],
  [
    /a folder that you can write to/,
    'that folder has gone, or cannot be written to; mend that, and save again',
  ],
  [/the state "(shutdown|guest-panicked|internal-error)"/, 'the guest is no longer running; reset it first'],
];

/** As in 2026-03-01-142501, by the local clock. */
function timestamp(): string {
  const now = new Date();
  const local = new Date(now.getTime() - now.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace('T', '-').replaceAll(':', '');
}

/** All that the page can write on the host: one new file, in a folder and under a name that it has no say in. */
export class SaveButton {
  private saving = false;

  constructor(
    private readonly folder: string,
    private readonly save: (path: string) => Promise<unknown>,
  ) {}

  async press(): Promise<void> {
    if (this.saving) throw new Error('the machine is being saved already');
    const path = this.unusedPath();
    this.saving = true;
    await this.save(path).catch((error: Error) => {
      this.saving = false;
      const message = error.message.replace(`cannot save the machine to ${JSON.stringify(path)}: `, '');
      const cure = CURES.find(([pattern]) => pattern.test(message))?.[1];
      throw new Error(cure ?? message, { cause: error });
    });
  }

  private unusedPath(): string {
    const stem = join(this.folder, `thunderlan-${timestamp()}`);
    for (let number = 1; ; number++) {
      const path = `${stem}${number > 1 ? `-${number}` : ''}.machine`;
      if (!lstatSync(path, { throwIfNoEntry: false })) return path;
    }
  }
}
