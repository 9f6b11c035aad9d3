import { execFile } from 'node:child_process';
import { basename, normalize } from 'node:path';
import { promisify } from 'node:util';
import { x86Tool } from '../../guest/linux/compiler.ts';
import { findProgram } from '../../host/spawn.ts';
import type { Place } from '../report/types.ts';
import { MANY_CALLERS, type ModuleCode } from './module-code.ts';

export interface SourceLine {
  function: string;
  /** As the compiler was given it. */
  path: string;
  line: number;
}

/** The line of every byte of a module's code. It is empty without debug information or `addr2line`. */
export class SourceLines {
  readonly lines: readonly (SourceLine | undefined)[];
  /** The functions that were inlined in so many places that they only do what they are told. */
  private readonly helpers: Set<string>;

  /** `frames` has, for each byte, its own line and those into which that was inlined. */
  private constructor(
    private readonly code: ModuleCode,
    private readonly frames: readonly SourceLine[][],
  ) {
    this.lines = frames.map((chain) => chain.at(0));
    const callers = new Map<string, Set<number>>();
    for (const chain of frames) {
      for (const [i, caller] of chain.slice(1).entries())
        callers.set(
          chain[i].function,
          (callers.get(chain[i].function) ?? new Set<number>()).add(caller.line),
        );
    }
    const calls = code.countCallers();
    const isHelper = (name: string): boolean =>
      (callers.get(name)?.size ?? 0) + (calls.get(name) ?? 0) >= MANY_CALLERS;
    this.helpers = new Set([...callers.keys()].filter(isHelper));
  }

  /** `file` is the module, uncompressed. */
  static async read(code: ModuleCode, file: string): Promise<SourceLines> {
    const addr2line = await x86Tool('addr2line');
    const known = code.elf.sections.some(({ name }) => name === '.debug_line') && findProgram(addr2line);
    const frames = [];
    for (const { section } of known ? code.sections : []) {
      const args = ['-afi', '-j', section.name, '-e', file];
      const running = promisify(execFile)(addr2line, args, { maxBuffer: 1 << 30 });
      running.child.stdin?.on('error', () => {});
      running.child.stdin?.end(Array.from(section.bytes, (_, offset) => `${offset.toString(16)}\n`).join(''));
      const answers = (await running.catch(() => undefined))?.stdout.split(/^0x\w+\n/m) ?? [];
      for (let offset = 0; offset < section.bytes.length; offset++)
        frames.push(linesIn(answers[offset + 1] ?? ''));
    }
    return new SourceLines(code, frames);
  }

  placeOf(position: number): Place | undefined {
    const symbol = this.code.part(position)?.name;
    const chain = this.frames.at(position) ?? [];
    const source = chain.find((frame) => !this.helpers.has(frame.function)) ?? chain.at(-1);
    if (symbol === undefined || !source) return symbol === undefined ? undefined : { function: symbol };
    const place = { function: source.function, file: basename(source.path), line: source.line };
    return source.function === symbol ? place : { ...place, inlinedIn: symbol };
  }
}

/** Innermost first. The accessors that headers have inlined are passed over. */
function linesIn(answer: string): SourceLine[] {
  const frames = [...answer.matchAll(/^(\w+).*\n(.+\.c):([1-9]\d*)/gm)];
  return frames.map(([, name, path, line]) => ({
    function: name,
    path: normalize(path),
    line: Number(line),
  }));
}
