#!/usr/bin/env node
import { UsageError } from '../adapter/errors.ts';
import { runCommandLine } from './commands.ts';

const Exit = { FAILED: 1, USAGE: 2 } as const;

/** One line and no stack trace, whatever the message holds. */
function report(error: unknown): number {
  const message = error instanceof Error ? error.message : String(error);
  process.stderr.write(`thunderlan: ${message.replace(/[\s\p{C}]+/gu, ' ')}\n`);
  return error instanceof UsageError ? Exit.USAGE : Exit.FAILED;
}

process.on('uncaughtException', (error) => process.exit(report(error)));
// A reader that has left, such as head, is no reason for a running card to end.
process.stdout.on('error', () => {});
process.stderr.on('error', () => {});

const status = await runCommandLine(process.argv.slice(2)).catch(report);
process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
