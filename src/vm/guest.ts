import { asUsage } from '../host/errors.ts';
import type { Adapter } from '../server/adapter/adapter.ts';
import type { Log } from '../server/adapter/log.ts';
import { checkOptions } from '../server/adapter/settings.ts';
import { Artifacts } from './artifacts.ts';
import { cardControls, onFrames, type CapturedFrame, type CardControls } from './card-controls.ts';
import { checkGuestOptions, type GuestOptions } from './guest-options.ts';
import { DEFAULT_TIMEOUT_MS, HeadlessGuest } from './headless.ts';
import { Machine } from './machine.ts';
import { resumedSpec, roomFor, specOf } from './machine-spec.ts';
import { NUMBER, checkOptionKinds } from './option-check.ts';
import { refuseOwnLoads } from './qemu/blockers.ts';
import { resumedSettings } from './saved/cards.ts';
import { codeFilesOf } from '../guest/linux/sources.ts';
import { openSaved } from './saved/file.ts';

export type { GuestOptions };

export function reportProgress(message: string): void {
  process.stderr.write(`thunderlan: ${message}\n`);
}

export interface Waiting {
  /** The default is two minutes. */
  timeoutMs?: number;
}

/** A booting or booted guest, and the card in it. */
export interface Guest extends CardControls {
  /** Runs a shell command and returns its output, trimmed. It throws if the command fails. */
  run(command: string, options?: Waiting): Promise<string>;
  /** Runs a shell command that may fail. */
  attempt(command: string, options?: Waiting): Promise<{ status: number; output: string }>;
  /** In the built-in guest: brings eth0 up, takes a DHCP lease and returns the address. */
  online(options?: Waiting): Promise<string>;
  /** Types on the serial console. */
  type(text: string): void;
  /** Waits for console output after that which the last call matched. */
  waitForConsole(pattern: RegExp, options?: Waiting): Promise<RegExpExecArray>;
  /** Types on the keyboard, which has the US layout. */
  sendText(text: string): Promise<void>;
  /** Presses keys in turn, each by QEMU's name for it or as a chord: `f2`, `ret`, `ctrl-alt-delete`. */
  sendKeys(...keys: string[]): Promise<void>;
  /** Waits until a text-mode screen shows a match. Its `input` is the whole screen. */
  waitForScreen(pattern: RegExp, options?: Waiting): Promise<RegExpExecArray>;
  /** Saves the screen as a PNG file. */
  screenshot(path: string): Promise<void>;
  /** Waits for a frame from now on, so call it before causing the frame. */
  waitForFrame(matches: (frame: CapturedFrame) => boolean, options?: Waiting): Promise<CapturedFrame>;
  /** Runs a QMP command in QEMU. */
  qmp(command: string, parameters?: object): Promise<unknown>;
  /** Resets the machine. The next command waits for it to boot. */
  reboot(): Promise<void>;
  /** Writes the machine and its card to a file, for the `resume` option. The guest goes on. */
  save(path: string): Promise<void>;
}

function waitForFrame(
  adapter: Adapter,
  ended: Promise<unknown>,
  matches: (frame: CapturedFrame) => boolean,
  timeoutMs: number,
): Promise<CapturedFrame> {
  let stop: () => void;
  let timer: NodeJS.Timeout;
  const found = new Promise<CapturedFrame>((resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`no such frame came within ${timeoutMs / 1000} s`)), timeoutMs);
    void ended.then(() => reject(new Error('QEMU ended before such a frame came')));
    stop = onFrames(adapter, (frame) => {
      // The caller's code must not run inside the card.
      void Promise.resolve(frame)
        .then(matches)
        .then((wanted) => wanted && resolve(frame), reject);
    });
  }).finally(() => {
    clearTimeout(timer);
    stop();
  });
  // A test that fails before awaiting this should report its own error, not this one.
  found.catch(() => {});
  return found;
}

function guestOf(headless: HeadlessGuest): Guest {
  const [{ adapter }] = headless.machine.cards;
  const patience = (options: Waiting = {}): number => {
    checkOptionKinds('a wait', options, { timeoutMs: NUMBER });
    return options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  };
  return {
    run: (command, options) => headless.run(command, patience(options)),
    attempt: (command, options) => headless.attempt(command, patience(options)),
    online: (options) => headless.run('online', patience(options)),
    type: (text) => headless.console.write(text),
    waitForConsole: (pattern, options) => headless.console.expect(pattern, patience(options)),
    sendText: (text) => headless.screen.type(text),
    sendKeys: (...keys) => headless.screen.press(...keys),
    waitForScreen: (pattern, options) => headless.screen.expect(pattern, patience(options)),
    screenshot: async (path) => {
      headless.machine.checkOutput('the screenshot', path);
      await headless.screen.save(path);
    },
    waitForFrame: (matches, options) => waitForFrame(adapter, headless.ended, matches, patience(options)),
    ...cardControls(adapter),
    qmp: (command, parameters) => headless.qmp(command, parameters),
    reboot: () => headless.reset(),
    save: (path) => headless.machine.save(path),
  };
}

function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new Error('the test was aborted', { cause: signal?.reason }));
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** A guest on its card, for as long as its owner wants it. */
export interface OpenGuest {
  guest: Guest;
  headless: HeadlessGuest;
  /** The first card. Only a resumed machine can have more. */
  adapter: Adapter;
  artifacts: Artifacts;
  end: (keepArtifacts: boolean) => Promise<void>;
}

/** With no `log`, the card's log is among the artifacts. */
export async function openGuest(options: GuestOptions, log?: Log): Promise<OpenGuest> {
  const { resume, qemu, qemuArgs = [] } = options;
  const artifacts = new Artifacts(options.artifacts ?? 'test-results', options);
  let machine: Machine | undefined;
  try {
    asUsage(undefined, () => refuseOwnLoads(qemuArgs));
    const from = resume === undefined ? undefined : await asUsage('resume', () => openSaved(resume));
    const card = { ...options, trace: artifacts.trace, pcap: artifacts.capture };
    const cards = from ? resumedSettings(from, [card], false) : [checkOptions(card)];
    const spec = await (from ? resumedSpec(from, options, reportProgress) : specOf(options, reportProgress));
    machine = await Machine.create({
      cards,
      log: log ?? artifacts.log,
      progress: reportProgress,
      inputs: {
        source: codeFilesOf(options.source),
        modules: options.modules?.flatMap((module) => /^.*?\.ko(\.\w+)?/.exec(module)?.[0] ?? []),
      },
      bytes: roomFor(spec),
    });
    const snapshot = from !== undefined || options.snapshot;
    const headless = await HeadlessGuest.boot(
      machine,
      spec,
      { qemu, snapshot, from, savable: true },
      reportProgress,
    );
    const end = async (keepArtifacts: boolean): Promise<void> => {
      await headless.kill();
      if (keepArtifacts) artifacts.keep(headless.console.text + headless.machine.qemu.messages);
      else artifacts.remove();
    };
    return { guest: guestOf(headless), headless, adapter: machine.cards[0].adapter, artifacts, end };
  } catch (error) {
    await machine?.close();
    artifacts.remove();
    throw error;
  }
}

/** Adds a line to the message of whatever was thrown. What cannot take it, as a frozen error cannot, has it printed. */
function annotate(error: unknown, note: string): void {
  const { message, stack } = Object(error) as Partial<Error>;
  const set = (key: string, value: string): boolean =>
    Reflect.defineProperty(error as object, key, { value, writable: true, configurable: true });
  if (typeof message !== 'string' || !set('message', `${message}\n${note}`)) return reportProgress(note);
  // Node prints the stack, which has its own copy of the message.
  if (typeof stack === 'string' && message)
    set(
      'stack',
      stack.replace(message, () => `${message}\n${note}`),
    );
}

/**
 * Boots a guest on a card, runs `test` with it, and ends both whatever happens. If the test throws, the
 * console, log, trace and capture are kept, and the error's message says where.
 */
export async function withGuest<Result>(
  options: GuestOptions,
  test: (guest: Guest) => Promise<Result>,
): Promise<Result> {
  checkGuestOptions(options);
  const { guest, headless, artifacts, end } = await openGuest(options);
  let failed = false;
  try {
    const result = await unlessAborted(test(guest), options.signal);
    await unlessAborted(headless.checkHealth(), options.signal);
    return result;
  } catch (error) {
    failed = true;
    annotate(error, `The console, log, trace and capture are in ${artifacts.folder}`);
    throw error;
  } finally {
    await end(failed);
  }
}
