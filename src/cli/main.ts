#!/usr/bin/env node
import { tmpdir } from 'node:os';
import { UsageError } from '../host/errors.ts';
import { bisectStatus, isBisecting } from './bisect.ts';
import { runCommandLine } from './commands.ts';
import { flushOutput, watchOutput } from './output.ts';

const Exit = { FAILED: 1, USAGE: 2 } as const;
const argv = process.argv.slice(2);

/** A full disk can stop any write, and Node's own message seldom says which. */
function cureFor({ code = '', syscall, path }: NodeJS.ErrnoException): string {
  if (!syscall || !/^(ENOSPC|EDQUOT)$/.test(code)) return '';
  return path === undefined || path.startsWith(tmpdir())
    ? `; free some space, above all in the temporary folder ${tmpdir()}, or set TMPDIR to another`
    : '; free some space there';
}

/** One line and no stack trace, whatever the message holds. */
function report(error: unknown): number {
  const message = error instanceof Error ? error.message + cureFor(error) : String(error);
  process.stderr.write(`thunderlan: ${message.replace(/[\s\p{C}]+/gu, ' ')}\n`);
  if (isBisecting(argv)) return bisectStatus(error);
  return error instanceof UsageError ? Exit.USAGE : Exit.FAILED;
}

process.on('uncaughtException', (error) => process.exit(report(error)));
let outputStatus = 0;
watchOutput((error) => (outputStatus = report(error)));

const status = await runCommandLine(argv).catch(report);
await flushOutput();
process.exit(status || outputStatus);
