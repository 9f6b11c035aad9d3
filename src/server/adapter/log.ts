import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import type { Log } from '../../host/log.ts';
import { printable } from '../../observe/capture/packet.ts';
import { UsageError } from '../../host/errors.ts';

export type { Log };
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export function parseLogLevel(text: string): LogLevel {
  const level = LOG_LEVELS.find((known) => known === text.trim().toLowerCase());
  if (level) return level;
  throw new UsageError(
    `--log-level: there is no level ${JSON.stringify(text)}; use ${LOG_LEVELS.join(', ')}`,
  );
}

/** After a burst of this many lines, one a second gets through. Errors always do, since no guest can cause many. */
const BURST = 100;
const MAX_LINE = 1000;

function forPeople(json: string): string {
  const { level, time, msg } = JSON.parse(json) as { level: string; time: number; msg: string };
  // A terminal that QEMU has put in raw mode needs the carriage return.
  return `${new Date(time).toTimeString().slice(0, 8)} ${level.padEnd(5)} ${msg}\r\n`;
}

function toStderr(json: string): void {
  process.stderr.write(process.stderr.isTTY ? forPeople(json) : json);
}

/** Loaded for the first line, which keeps the start short. */
function openLogger(write: (json: string) => void): Logger {
  const { pino } = createRequire(import.meta.url)('pino') as typeof import('pino');
  return pino(
    { level: 'debug', base: undefined, formatters: { level: (label) => ({ level: label }) } },
    { write },
  );
}

/** Readable on a terminal and JSON otherwise, with a limit on the rate. */
export function createLog(level: LogLevel, write = toStderr): Log {
  let logger: Logger | undefined;
  let allowance = BURST;
  let refilledAt = Date.now();
  let withheld = 0;
  const method = (name: keyof Log) => (message: string) => {
    if (LOG_LEVELS.indexOf(name) < LOG_LEVELS.indexOf(level)) return;
    const now = Date.now();
    allowance = Math.min(BURST, allowance + Math.max(0, now - refilledAt) / 1000);
    refilledAt = now;
    if (allowance < 1 && name !== 'error') return void withheld++;
    allowance--;
    (logger ??= openLogger(write))[name](
      printable(message.slice(0, MAX_LINE)) +
        (withheld > 0 ? ` (${withheld} earlier lines were left out)` : ''),
    );
    withheld = 0;
  };
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') };
}
