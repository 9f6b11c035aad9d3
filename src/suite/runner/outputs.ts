/** The files that hold a run's results. */
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeFilesOf } from '../../guest/linux/sources.ts';
import { UsageError } from '../../host/errors.ts';
import { refuseOverwrites, type Files } from '../../vm/files.ts';
import { pathFor } from './artifacts.ts';
import { OPTIONS, type SuiteOptions } from './options.ts';

/** Refuses an output that is also an input or another output. `ids` are the scenarios that get recordings of their own. */
export function checkFiles(options: SuiteOptions, ids: readonly string[] = []): void {
  const { source, qemuArgs } = options;
  const files = (use: 'read' | 'written'): Files =>
    Object.fromEntries(
      OPTIONS.filter(({ file }) => file === use).map(({ name }) => {
        const given = [options[name]].flat().filter((path) => typeof path === 'string');
        const isRecording = name === 'trace' || name === 'pcap';
        const more = isRecording
          ? ids.flatMap((id) => [id, `${id}-again`]).flatMap((id) => pathFor(given.at(0), id) ?? [])
          : [];
        return [`--${name}`, [...new Set([...given, ...more])]];
      }),
    );
  refuseOverwrites({
    outputs: files('written'),
    inputs: { ...files('read'), '--source': codeFilesOf(source) },
    qemuArgs,
  });
}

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
    if (isFinal || statSync(path, { throwIfNoEntry: false })?.isFile() !== false)
      writeFileSync(path, content);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new UsageError(`--${name}: cannot write ${JSON.stringify(path)} (${code}); check the path`, {
      cause,
    });
  }
}
