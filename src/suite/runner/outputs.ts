/** The files that hold a run's results. */
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import type { SuiteOptions } from './options.ts';

/** Only a file can be written again, so a pipe gets nothing but the text that `isFinal`. */
export function writeOutput(
  options: SuiteOptions,
  name: 'junit' | 'lcov' | 'report',
  text: () => string,
  isFinal: boolean,
): void {
  const path = options[name];
  if (path === undefined) return;
  const content = text();
  try {
    mkdirSync(dirname(path), { recursive: true });
    if (isFinal || statSync(path, { throwIfNoEntry: false })?.isFile() !== false) writeFileSync(path, content);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new UsageError(`--${name}: cannot write ${JSON.stringify(path)} (${code}); check the path`, { cause });
  }
}
