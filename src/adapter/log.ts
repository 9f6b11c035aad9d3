import { pino } from 'pino';
import type { Log } from '../host/log.ts';
import { printable } from '../observe/packet.ts';

export type { Log };
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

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

/** Readable on a terminal and JSON otherwise, with a limit on the rate. */
export function createLog(level: LogLevel, write = toStderr): Log {
  const logger = pino(
    { level, base: undefined, formatters: { level: (label) => ({ level: label }) } },
    { write },
  );
  let allowance = BURST;
  let refilledAt = Date.now();
  let withheld = 0;
  const method = (name: keyof Log) => (message: string) => {
    if (!logger.isLevelEnabled(name)) return;
    const now = Date.now();
    allowance = Math.min(BURST, allowance + Math.max(0, now - refilledAt) / 1000);
    refilledAt = now;
    if (allowance < 1 && name !== 'error') return void withheld++;
    allowance--;
    logger[name](
      printable(message.slice(0, MAX_LINE)) +
        (withheld > 0 ? ` (${withheld} earlier lines were left out)` : ''),
    );
    withheld = 0;
  };
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') };
}
