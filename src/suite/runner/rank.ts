import type { Attempt } from './attempt.ts';
import type { ModuleCode } from '../instrument/module-code.ts';
import type { SourceLines } from '../instrument/source-lines.ts';

/**
 * An attempt's suspects, after the functions that have changed since the baseline. Of those, the ones that it
 * suspects come first, and then the ones that ran. A changed symbol stands for what was inlined in it, too.
 */
export function rankSuspects(
  { suspects, counts }: Attempt,
  start: Attempt | undefined,
  changed: readonly string[],
  code: ModuleCode,
  lines: SourceLines | undefined,
): string[] {
  const ran = new Set<string>();
  const inlined = new Set<string>();
  for (let position = 0; changed.length > 0 && position < code.size; position++) {
    const symbol = (counts?.[position] || start?.counts?.[position]) && code.part(position)?.name;
    if (!symbol) continue;
    const name = lines?.lines[position]?.function ?? symbol;
    ran.add(symbol).add(name);
    if (changed.includes(symbol)) inlined.add(name);
  }
  const likely = [...changed.filter((name) => ran.has(name)), ...inlined];
  const suspected = suspects.filter((name) => likely.includes(name));
  return [
    ...new Set([
      ...likely.slice(0, 1),
      ...suspected.slice(0, 2),
      ...likely.slice(0, 4),
      ...changed.slice(0, 2),
      ...suspects,
    ]),
  ];
}
