import { once } from 'node:events';
import { accessSync, constants, opendirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { Mutex } from 'async-mutex';
import { UsageError } from '../../host/errors.ts';
import { MAX_TYPED, type Controls, type MachineStatus, type Power } from '../../server/control/machine.ts';
import { offerControls } from '../../server/control/save.ts';
import type { Machine } from '../machine.ts';
import { CommandLine } from '../qemu/command-line.ts';
import { listDrives } from '../qemu/drives.ts';
import { runState, type Qmp } from '../qemu/qmp.ts';
import { Screen } from '../qemu/screen.ts';
import { Media, imageIn, imagesIn, nameOf, receive } from './media.ts';

/** By QEMU's run state. In any other, it is paused. */
const POWER: Partial<Record<string, Power>> = {
  running: 'running',
  suspended: 'asleep',
  shutdown: 'off',
  'guest-panicked': 'stopped',
  'internal-error': 'stopped',
};

/** A machine's drives, power and keyboard. Made before the machine starts, it takes `ctl`'s requests from the first. */
export class MachineControls implements Controls {
  onPowerOff?: () => void;
  /** A save must find the machine as it checked it. */
  private readonly turns = new Mutex();
  private readonly typing = new Mutex();
  private readonly qmp: Qmp = (...command) => this.machine.qemu.qmp(...command);
  private readonly media: Media;
  private readonly folder?: string;

  /** `args` are QEMU's, and `images` is the folder that the page may choose from. */
  constructor(
    private readonly machine: Machine,
    args: string[],
    images?: string,
  ) {
    try {
      if (images !== undefined) opendirSync(images).closeSync();
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException;
      throw new UsageError(
        `--images: cannot list ${JSON.stringify(images)} (${code}); name a folder of disk images`,
        { cause },
      );
    }
    this.folder = images && resolve(images);
    this.media = new Media(this.qmp, new CommandLine(args));
    for (const { adapter } of machine.cards) offerControls(adapter, this);
  }

  async status(): Promise<MachineStatus> {
    return { power: await this.power(), drives: await this.media.status() };
  }

  async images(): Promise<string[]> {
    // The folder may go away, as one on a stick does.
    return this.folder === undefined ? [] : imagesIn(this.folder).catch(() => []);
  }

  insertFile(drive: string, path: string): Promise<void> {
    return this.turns.runExclusive(() => this.media.insert(drive, path));
  }

  async insertImage(drive: string, name: string): Promise<void> {
    if (this.folder === undefined || !(await this.images()).includes(name))
      throw new UsageError('the folder of --images has no such image; choose one from the list');
    await this.insertFile(drive, join(this.folder, name));
  }

  async insertUpload(drive: string, name: string, size: number, bytes: AsyncIterable<Buffer>): Promise<void> {
    const upload = await receive(name, size, bytes);
    await this.turns.runExclusive(() => this.media.insert(drive, upload));
  }

  eject(drive: string): Promise<void> {
    return this.turns.runExclusive(() => this.media.eject(drive));
  }

  /** A guest that was off starts again, and one that was paused stays so. */
  reset(): Promise<void> {
    return this.turns.runExclusive(async () => {
      const { events, ended } = this.machine.qemu;
      const before = await this.power();
      // Under -no-reboot, QEMU shuts down instead.
      const waits = new AbortController();
      const done = Promise.race([ended, ...['RESET', 'SHUTDOWN'].map((name) => once(events, name, waits))]);
      await Promise.all([done, this.qmp('system_reset')]).finally(() => waits.abort());
      if (before !== 'running' && before !== 'paused') await this.qmp('cont');
    });
  }

  pause(): Promise<void> {
    return this.turns.runExclusive(async () => void (await this.qmp('stop')));
  }

  continue(): Promise<void> {
    return this.turns.runExclusive(async () => {
      await this.qmp((await this.refuseDead()) === 'asleep' ? 'system_wakeup' : 'cont');
    });
  }

  powerOff(): Promise<void> {
    return this.turns.runExclusive(async () => {
      this.onPowerOff?.();
      await this.machine.qemu.quit();
    });
  }

  async type(text: string): Promise<void> {
    const keys = text.replace(/\r\n?/g, '\n');
    if (keys.length > MAX_TYPED) throw new UsageError(`at most ${MAX_TYPED} characters are typed at a time`);
    if ((await this.refuseDead()) === 'paused')
      throw new UsageError('the guest is paused; let it continue first');
    await this.typing.runExclusive(() => new Screen(this.qmp, this.machine.folder).type(keys));
  }

  save(path: string): Promise<void> {
    return this.turns.runExclusive(async () => {
      await this.media.refuseUploads();
      await this.machine.save(path).catch(async (error: Error) => {
        error.message = await this.withDiskName(error.message).catch(() => error.message);
        throw error;
      });
    });
  }

  /** The working folder, unless it is read-only or QEMU has made a disk of it. */
  saveFolder(): string {
    try {
      accessSync('.', constants.W_OK);
      this.machine.checkOutput('a save', resolve('thunderlan.machine'));
      return process.cwd();
    } catch {
      return homedir();
    }
  }

  private async power(): Promise<Power> {
    return POWER[await runState(this.qmp)] ?? 'paused';
  }

  private async refuseDead(): Promise<Power> {
    const power = await this.power();
    if (power === 'off' || power === 'stopped') throw new UsageError(`the guest is ${power}; reset it first`);
    return power;
  }

  /** QEMU speaks of a disk that it cannot save by a node's name that it has made up. */
  private async withDiskName(message: string): Promise<string> {
    const match = /QEMU refused .*The (\w+).* used by node '(.*?)' does not support live migration.*/.exec(
      message,
    );
    if (!match) return message;
    const [phrase, format, node] = match;
    const drives = await listDrives(this.qmp);
    const drive = drives.find(({ image, sources }) => [image, ...sources].some((one) => one?.node === node));
    const disk = drive ? `${JSON.stringify(imageIn(drive))} in ${nameOf(drive)}` : "a disk's backing file";
    const mend =
      format === 'vvfat' ? 'give that folder without rw:' : 'convert that disk to raw or qcow2 with qemu-img';
    const cure = drive?.removable ? 'eject it first' : `shut the guest down, and ${mend}`;
    return message.replace(phrase, () => `${disk} is a ${format} disk, which QEMU cannot save; ${cure}`);
  }
}
