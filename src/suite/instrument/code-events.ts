import type { Card } from '../../device/board/card.ts';
import type { Code } from '../../device/chip/events.ts';
import type { SourceLines } from './source-lines.ts';
import type { WatchedDriver } from './watched-driver.ts';

/** Returns what to call before each access, so that the trace says which of the module's code made it. */
export function codeTeller(
  card: Card,
  { execution, code }: WatchedDriver,
  lines: SourceLines,
): (time: number) => void {
  const known = new Map<string, Code>();
  let last = '';
  const describe = (stack: number[]): Code => {
    const [inner, ...callers] = stack.map((position) => lines.placeOf(position));
    const part = code.part(stack[0]);
    if (!inner || !part) return { place: '', callers: [] };
    return {
      place: inner.file
        ? `${inner.function} (${inner.file}:${inner.line})`
        : `${part.symbol}+0x${(stack[0] - part.start).toString(16)}`,
      callers: [inner.inlinedIn, ...callers.map((caller) => caller?.function)].flatMap((name) => name ?? []),
    };
  };
  return (time) => {
    const { stack } = execution;
    const key = stack.join();
    if (key === last) return;
    last = key;
    if (!known.has(key)) known.set(key, describe(stack));
    card.context.events.code?.(known.get(key) as Code, time);
  };
}
