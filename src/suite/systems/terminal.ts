import { printable } from '../../observe/capture/packet.ts';
import { COMMAND_LOOP } from '../../guest/linux/command-loop.ts';
import { cardControls, onFrames, type CapturedFrame } from '../../vm/card-controls.ts';
import type { Waiting } from '../../vm/guest.ts';
import { Input } from '../../vm/lockstep/input.ts';
import { GuestEnded } from '../../vm/lockstep/lockstep.ts';
import type { TimedMachine } from '../../vm/lockstep/timed-machine.ts';
import { Screen, chordOf } from '../../vm/qemu/screen.ts';
import { Shell } from '../../vm/shell.ts';
import { Failure, check } from '../api/failure.ts';
import type { SystemGuest } from './description.ts';

const DEFAULT_SECONDS = 120;
const SCREEN_POLL_SECONDS = 0.2;
/** For a guest to read one key. */
const KEY_SECONDS = 5;
const MAX_CONSOLE = 16 << 20;

const secondsOf = ({ timeoutMs }: Waiting = {}): number =>
  timeoutMs === undefined ? DEFAULT_SECONDS : timeoutMs / 1000;
const lastLines = (text: string): string =>
  JSON.stringify(printable(text.trim().split('\n').slice(-3).join(' / ')));

/** A system's keyboard, text screen and serial console, in its own time. */
export class Terminal {
  private readonly screen: Screen;
  private readonly input?: Input;
  private readonly shell: Shell;
  private consoleText = '';
  private cursor = 0;

  /** `port` is the address of our serial port. `commands` have been run in its shell before it was saved. */
  constructor(
    private readonly timed: TimedMachine,
    port: number,
    commands = 0,
  ) {
    const { machine, lockstep } = timed;
    this.screen = new Screen(machine.qemu.qmp, machine.folder);
    this.input = lockstep && new Input(timed, lockstep, port);
    const expect = (pattern: RegExp, timeoutMs: number): Promise<RegExpExecArray> =>
      this.waitForConsole(pattern, { timeoutMs });
    this.shell = new Shell(
      { write: (text: string) => this.type(text), expect, holds: () => false },
      commands,
    );
  }

  get commands(): number {
    return this.shell.count;
  }

  get console(): string {
    this.consoleText += this.timed.serial.read();
    if (this.consoleText.length > MAX_CONSOLE)
      this.timed.waits.abort(new GuestEnded(`it has printed over ${MAX_CONSOLE >> 20} MiB on its console`));
    return this.consoleText;
  }

  get guest(): SystemGuest {
    const { screen } = this;
    const { waits, machine, adapter } = this.timed;
    const run = async (command: string, options?: Waiting): Promise<string> => {
      const { status, output } = await this.attempt(command, options);
      check(status === 0, `this to succeed: ${command}`, output.trim() || `status ${status}`);
      return output.trim();
    };
    return {
      ...cardControls(adapter),
      run,
      attempt: (command, options) => this.attempt(command, options),
      online: (options) => run('online', options),
      type: (text) => this.type(text),
      waitForConsole: (pattern, options) => this.waitForConsole(pattern, options),
      sendText: (text) => this.press([...text].map(chordOf)),
      sendKeys: (...keys) => this.press(keys),
      waitForScreen: (pattern, options) => this.waitForScreen(pattern, options),
      waitForFrame: (matches, options) => this.waitForFrame(matches, options),
      async screenshot(path) {
        machine.checkOutput('the screenshot', path);
        await waits.standing(() => screen.save(path));
      },
      qmp: (command, parameters) => waits.standing(() => machine.qemu.qmp(command, parameters)),
      wait: async (seconds) => void (await waits.until(() => false, seconds)),
    };
  }

  screenText(): Promise<string> {
    return this.timed.waits.standing(() => this.screen.text());
  }

  private type(text: string): void {
    if (this.input) this.input.write(text);
    else this.timed.send(text);
  }

  private async press(chords: string[]): Promise<void> {
    const { input, timed } = this;
    if (!input) return this.screen.press(...chords);
    for (const chord of chords) {
      input.press(chord);
      const taken = await timed.waits.until(() => !input.keysPending, KEY_SECONDS);
      check(taken, 'the guest to read its keyboard', `it did not take the key ${chord}`);
    }
  }

  private async attempt(command: string, options?: Waiting): Promise<{ status: number; output: string }> {
    const timeoutMs = 1000 * secondsOf(options);
    if (this.shell.count === 0) {
      this.type(`stty -echo; ${COMMAND_LOOP}\n`);
      await this.shell.ready(timeoutMs);
    }
    return this.shell.run(command, timeoutMs);
  }

  private async waitForConsole(pattern: RegExp, options?: Waiting): Promise<RegExpExecArray> {
    const find = (): RegExpExecArray | null => new RegExp(pattern).exec(this.console.slice(this.cursor));
    let searched = -1;
    await this.timed.waits.until(
      () => searched < (searched = this.console.length) && find(),
      secondsOf(options),
    );
    const match = find();
    if (!match) throw new Failure(`${pattern} on the console`, `it ends with ${lastLines(this.console)}`);
    this.cursor += match.index + match[0].length;
    return match;
  }

  private async waitForScreen(pattern: RegExp, options?: Waiting): Promise<RegExpExecArray> {
    const { waits } = this.timed;
    for (
      const end = waits.seconds + secondsOf(options);
      ;
      await waits.until(() => false, SCREEN_POLL_SECONDS)
    ) {
      const text = await this.screenText();
      const match = new RegExp(pattern).exec(text);
      if (match) return match;
      if (waits.seconds >= end)
        throw new Failure(`${pattern} on the screen`, `it ends with ${lastLines(text)}`);
    }
  }

  private async waitForFrame(
    matches: (frame: CapturedFrame) => boolean,
    options?: Waiting,
  ): Promise<CapturedFrame> {
    const frames: CapturedFrame[] = [];
    let found: CapturedFrame | undefined;
    const stop = onFrames(this.timed.adapter, (frame) => void frames.push(frame));
    await this.timed.waits
      .until(() => (found ??= frames.splice(0).find(matches)), secondsOf(options))
      .finally(stop);
    if (!found) throw new Failure('a frame that matches', 'none came');
    return found;
  }
}
