/** How the driver differs from the baseline's, by the digests of its functions. */
import { isDeepStrictEqual } from 'node:util';
import type { Baseline } from './baseline.ts';
import type { Digests } from './types.ts';

/** The functions that differ from the baseline's. Source says it more exactly, where both have that. */
export function changedFunctions(baseline: Baseline | undefined, now: Digests | undefined): string[] {
  const differing = (kind: keyof Digests): string[] => {
    const [before, after] = [baseline?.digests?.[kind], now?.[kind]];
    const names = before && after ? Object.keys(after).filter((name) => after[name] !== before[name]) : [];
    // Another compiler changes nearly all, which says nothing.
    return names.length > Object.keys(after ?? {}).length / 2 ? [] : names;
  };
  return [...new Set([...differing('source'), ...differing('code')])];
}

const onlyIn = (one = {}, other = {}): string[] =>
  Object.keys(one).filter((name) => !Object.hasOwn(other, name));

/** The baseline as if its functions had always had today's names. One that is gone has the name of a new one with its code. */
export function withNewNames(baseline: Baseline, now: Digests | undefined): Baseline {
  const [before, after] = [baseline.digests?.code ?? {}, now?.code ?? {}];
  const names = new Map<string, string>();
  const pair = (old: string[], fresh: string[]): unknown =>
    old.length === 1 && fresh.length === 1 && names.set(old[0], fresh[0]);
  for (const digest of Object.values(before))
    pair(
      onlyIn(before, after).filter((name) => before[name] === digest),
      onlyIn(after, before).filter((name) => after[name] === digest),
    );
  // An inlined function has no code of its own, and its new name changes none.
  if (isDeepStrictEqual(before, after))
    pair(onlyIn(baseline.digests?.source, now?.source), onlyIn(now?.source, baseline.digests?.source));
  const rename = (key: string, value: unknown): unknown =>
    typeof value === 'string' && key !== 'result'
      ? value.replace(/\w+/g, (word) => names.get(word) ?? word)
      : value;
  return JSON.parse(JSON.stringify(baseline), rename) as Baseline;
}
