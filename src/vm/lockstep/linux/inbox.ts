/**
 * QEMU feeds a serial port when the host gets round to it. So commands and files reach the guest through the
 * pages of a file in its RAM, which are written while it is stopped. One byte on the port then wakes the shell.
 */
import { readFileSync } from 'node:fs';
import type { GdbStub } from '../../qemu/gdb.ts';
import type { Qmp } from '../../qemu/qmp.ts';

export const PAGE = 4096;
const PAGES = 256;
export const INBOX_SIZE = PAGES * PAGE;
const MARK = Buffer.from('thunderlan inbox page ');

/** The guest's side. Output goes through a file, so that a command left in the background cannot spoil an answer. */
export const COMMAND_LOOP =
  'n=0; while read -r _; do n=$((n + 1)); (. /inbox) </dev/null >/tmp/out.$n 2>&1; s=$?; ' +
  '[ -s /tmp/out.$n ] && cat /tmp/out.$n; echo "@@"end $s; done';

/** The file as the guest boots with it. Each page says which it is. */
export function markedInbox(): Buffer {
  const bytes = Buffer.alloc(INBOX_SIZE);
  for (let page = 0; page < PAGES; page++)
    bytes.writeUInt16LE(page, page * PAGE + MARK.copy(bytes, page * PAGE));
  return bytes;
}

/** The physical address of each page. `dump` is a path that it may write the guest's memory to. */
export async function findInbox(qmp: Qmp, dump: string): Promise<number[]> {
  const summary = (await qmp('query-memory-size-summary')) as { 'base-memory': number };
  const pages: number[] = [];
  const step = 64 << 20;
  // RAM beyond 3 GiB lies above the 32-bit devices.
  const physical = (offset: number): number =>
    summary['base-memory'] >= 3.5 * 2 ** 30 && offset >= 3 * 2 ** 30 ? offset + 2 ** 30 : offset;
  for (let offset = 0; offset < summary['base-memory']; offset += step) {
    const start = physical(offset);
    await qmp('pmemsave', {
      val: start,
      size: Math.min(step, summary['base-memory'] - offset),
      filename: dump,
    });
    const memory = readFileSync(dump);
    for (let at = 0; at < memory.length; at += PAGE)
      if (MARK.compare(memory, at, at + MARK.length) === 0)
        pages[memory.readUInt16LE(at + MARK.length)] = start + at;
  }
  if (Object.keys(pages).length !== PAGES)
    throw new Error("the guest's first file system is not in plain RAM");
  return pages;
}

export function writeInbox(gdb: GdbStub, pages: readonly number[], bytes: Buffer): void {
  for (let at = 0; at < bytes.length; at += PAGE)
    gdb.write('physical', pages[at / PAGE], bytes.subarray(at, at + PAGE));
}
