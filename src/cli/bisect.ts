import { BootError, BuildError } from '../guest/linux/errors.ts';

/** What `git bisect run` takes for a commit that cannot be tested. */
const CANNOT_TEST = 125;
/** Any status from 128 on ends a bisection, where a lower one would mark the commit as bad. */
export const END_BISECTION = 128;

/** Read from the bare words, since the command line may be what is wrong. */
export function isBisecting(argv: string[]): boolean {
  return argv.find((word) => /^--(bisect(=true)?)?$/.test(word))?.startsWith('--bisect') ?? false;
}

/** The status for an error that kept the suite from giving a verdict. Only what a commit can cause skips it. */
export function bisectStatus(error: unknown): number {
  if (error instanceof BuildError || error instanceof BootError) return CANNOT_TEST;
  return error instanceof Error ? bisectStatus(error.cause) : END_BISECTION;
}
