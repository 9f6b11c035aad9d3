import { closeSync, openSync, writeFileSync } from 'node:fs';
import { traceEvents } from '../observe/export/trace-events.ts';
import { refuseOverwrites } from '../vm/files.ts';
import { noteCut, openTrace } from './trace-file.ts';

export function exportTrace({ file, out }: { file: string; out: string }): number {
  refuseOverwrites({ inputs: { FILE: file }, outputs: { OUT: out } });
  const trace = openTrace(file);
  try {
    // Like the trace, it tells of the guest's traffic.
    const fd = openSync(out, 'w', 0o600);
    for (const text of traceEvents(trace)) writeFileSync(fd, text);
    closeSync(fd);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === undefined) throw cause;
    throw new Error(
      `cannot write ${JSON.stringify(out)} (${code}); choose a file in a folder of yours that has room`,
      { cause },
    );
  }
  noteCut(trace);
  return 0;
}
