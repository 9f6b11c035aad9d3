import { copyFileSync, createReadStream } from 'node:fs';
import { QEMU_OFFSET, type SavedMachine } from '../saved/file.ts';
import { withFile } from '../saved/host-files.ts';
import type { Snapshot } from './timed-machine.ts';

/** In QEMU's stream: the head of the section `timer`, and of a subsection that it has only under -icount. */
const SECTION = Buffer.from('\x05timer\0\0\0\0\0\0\0\x02', 'latin1');
const SUBSECTION = Buffer.from('\x05\x0ctimer/icount\0\0\0\x01', 'latin1');
const Field = { TICKS: 0, CLOCK: 16, END: 24 };
/** More than the state of a machine's devices, which follows that section. */
const MAX_DEVICES = 16 << 20;

async function lastIndexIn(path: string, bytes: Buffer): Promise<number> {
  let [found, offset, tail] = [-1, 0, Buffer.of()];
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 22 })) {
    const joined = Buffer.concat([tail, chunk as Buffer]);
    const at = joined.lastIndexOf(bytes);
    if (at >= 0) found = offset + at;
    tail = Buffer.from(joined.subarray(-bytes.length));
    offset += joined.length - tail.length;
  }
  return found;
}

/**
 * Makes a machine that ran by the host's clock fit to go on in lockstep. Its count of instructions would begin at
 * zero, long before its timers are due. So a copy of QEMU's stream, at `path`, has the count begin where the later
 * of its clock and its time stamp counter stood.
 */
export async function adopt(saved: SavedMachine, path: string): Promise<Snapshot> {
  const at = await lastIndexIn(saved.path, SECTION);
  if (at < QEMU_OFFSET) throw new Error("the saved machine has no clock of QEMU's; add --host-clock");
  copyFileSync(saved.path, path);
  await withFile(path, 'r+', async (file) => {
    const start = at + SECTION.length;
    const { buffer, bytesRead } = await file.read(Buffer.alloc(MAX_DEVICES), 0, MAX_DEVICES, start);
    const [ticks, clock] = [Field.TICKS, Field.CLOCK].map((field) => buffer.readBigInt64BE(field));
    // The bias, and then the count.
    const values = Buffer.alloc(16);
    values.writeBigInt64BE(ticks > clock ? ticks : clock);
    await file.writev([SUBSECTION, values, buffer.subarray(Field.END, bytesRead)], start + Field.END);
  });
  return { machine: { ...saved, stream: path }, time: (saved.cards[0].state as { time: number }).time };
}
