/** Enough to halve 40 steps down to one, or to try each of a sequence's away twice. */
const MAX_TRIES = 14;

/**
 * Takes steps away for as long as the rest still fail: first halves, then smaller parts, then one at a time.
 * The `likeliest` is tried alone before all that.
 */
export async function shrink<Step>(
  all: readonly Step[],
  fails: (steps: Step[]) => Promise<boolean>,
  likeliest?: Step,
): Promise<Step[]> {
  if (likeliest !== undefined && all.length > 1 && (await fails([likeliest]))) return [likeliest];
  let steps = [...all];
  let tries = MAX_TRIES;
  for (let size = Math.ceil(steps.length / 2), at = 0; steps.length > 1 && tries > 0;) {
    const fewer = steps.toSpliced(at, size);
    tries--;
    if (await fails(fewer)) steps = fewer;
    else at += size;
    if (at < steps.length && size < steps.length) continue;
    if (size === 1) break;
    [size, at] = [Math.ceil(Math.min(size, steps.length) / 2), 0];
  }
  return steps;
}
