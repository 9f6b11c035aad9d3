import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';
import { inPort, outPort, whileStopped, type Qmp } from './qmp.ts';

const TEXT_MEMORY = { address: 0xb8000, size: 0x8000 };
const CRTC = { INDEX: 0x3d4, DATA: 0x3d5 };
const Crtc = { WIDTH: 0x01, OVERFLOW: 0x07, GLYPH: 0x09, START_HIGH: 0x0c, START_LOW: 0x0d, HEIGHT: 0x12 };
const POLL_MS = 300;
/** Old systems poll the keyboard, and lose keys that come faster than a person's. */
const KEY_MS = 15;

/** A US keyboard: QEMU's name of each key, with its character plain and shifted. */
// prettier-ignore
const SYMBOLS = {
  ret: '\n', tab: '\t', spc: ' ', backspace: '\b', esc: '\x1b', grave_accent: '`~', minus: '-_', equal: '=+',
  bracket_left: '[{', bracket_right: ']}', backslash: '\\|', semicolon: ';:', apostrophe: `'"`, comma: ',<', dot: '.>',
  slash: '/?', 1: '1!', 2: '2@', 3: '3#', 4: '4$', 5: '5%', 6: '6^', 7: '7&', 8: '8*', 9: '9(', 0: '0)',
};

export function chordOf(character: string): string {
  if (/^[a-z]$/.test(character)) return character;
  if (/^[A-Z]$/.test(character)) return `shift-${character.toLowerCase()}`;
  const found = Object.entries(SYMBOLS).find(([, characters]) => characters.includes(character));
  if (!found) throw new Error(`a US keyboard has no key for ${JSON.stringify(character)}`);
  return found[1][0] === character ? found[0] : `shift-${found[0]}`;
}

/** A guest's keyboard and VGA screen, through QEMU's monitor. */
export class Screen {
  private readonly turns = new Mutex();

  constructor(
    private readonly qmp: Qmp,
    private readonly scratch: string,
  ) {}

  /** Presses keys one after another. Each is QEMU's name for one, or a chord like `ctrl-alt-delete`. */
  async press(...chords: string[]): Promise<void> {
    for (const chord of chords) {
      const keys = chord.split('-').map((data) => ({ type: 'qcode', data }));
      await this.qmp('send-key', { keys, 'hold-time': KEY_MS });
      await sleep(2 * KEY_MS * keys.length);
    }
  }

  async type(text: string): Promise<void> {
    await this.press(...[...text].map(chordOf));
  }

  /** Saves a PNG, in any video mode. */
  async save(path: string): Promise<void> {
    await this.qmp('screendump', { filename: resolve(path), format: 'png' });
  }

  /** What a colour text mode shows. Other than ASCII reads as a space. */
  text(): Promise<string> {
    return this.turns.runExclusive(async () => {
      const filename = join(this.scratch, 'screen');
      await this.qmp('pmemsave', { val: TEXT_MEMORY.address, size: TEXT_MEMORY.size, filename });
      // The guest shares the CRTC's index register with us.
      const { start, columns, rows } = await whileStopped(this.qmp, () => this.geometry());
      const cells = readFileSync(filename).filter((_, at) => at % 2 === 0);
      const characters = Buffer.from(cells.map((code) => (code > 0x20 && code < 0x7f ? code : 0x20)));
      const line = (_: unknown, row: number): string =>
        characters.toString('latin1', start + row * columns, start + (row + 1) * columns).trimEnd();
      return Array.from({ length: rows }, line).join('\n').trimEnd();
    });
  }

  async expect(pattern: RegExp, timeoutMs: number): Promise<RegExpExecArray> {
    for (const deadline = Date.now() + timeoutMs; ; await sleep(POLL_MS)) {
      const text = await this.text();
      const match = new RegExp(pattern).exec(text);
      if (match) return match;
      if (Date.now() > deadline)
        throw new Error(
          `${timeoutMs / 1000} s passed without ${pattern} on the screen, which shows:\n${text}`,
        );
    }
  }

  /** Systems scroll by moving the start of the screen within video memory. */
  private async geometry(): Promise<{ start: number; columns: number; rows: number }> {
    const select = (index: number): Promise<void> => outPort(this.qmp, CRTC.INDEX, 1, index);
    const read = (index: number): Promise<number> => select(index).then(() => inPort(this.qmp, CRTC.DATA, 1));

    const guestIndex = await inPort(this.qmp, CRTC.INDEX, 1);
    const overflow = await read(Crtc.OVERFLOW);
    const height = 1 + (await read(Crtc.HEIGHT)) + ((overflow & 0x02) << 7) + ((overflow & 0x40) << 3);
    const geometry = {
      start: ((await read(Crtc.START_HIGH)) << 8) | (await read(Crtc.START_LOW)),
      columns: 1 + (await read(Crtc.WIDTH)),
      rows: Math.floor(height / (1 + ((await read(Crtc.GLYPH)) & 0x1f))),
    };
    await select(guestIndex);
    return geometry;
  }
}
