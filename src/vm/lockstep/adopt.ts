import { copyData } from '../../host/file-digest.ts';
import type { SavedMachine } from '../saved/file.ts';
import { withFile } from '../saved/host-files.ts';
import type { Snapshot } from './timed-machine.ts';

/** In QEMU's stream: the head of the section `timer`, and of a subsection that it has only under -icount. */
const SECTION = Buffer.from('\x05timer\0\0\0\0\0\0\0\x02', 'latin1');
const SUBSECTION = Buffer.from('\x05\x0ctimer/icount\0\0\0\x01', 'latin1');
const Field = { TICKS: 0, CLOCK: 16, END: 24 };
/** More than the state of a machine's devices, which ends the stream and begins with that section. */
const MAX_DEVICES = 16 << 20;

/**
 * Makes a machine that ran by the host's clock fit to go on in lockstep. Its count of instructions would begin at
 * zero, long before its timers are due. So a copy of QEMU's stream, at `path`, has the count begin where the later
 * of its clock and its time stamp counter stood.
 */
export async function adopt(saved: SavedMachine, path: string): Promise<Snapshot> {
  const start = Math.max(0, saved.streamEnd - MAX_DEVICES);
  await withFile(saved.path, 'r', async (from) => {
    const { buffer: tail } = await from.read({
      buffer: Buffer.alloc(saved.streamEnd - start),
      position: start,
    });
    const fields = tail.lastIndexOf(SECTION) + SECTION.length;
    if (fields < SECTION.length)
      throw new Error("the saved machine has no clock of QEMU's; add --host-clock");
    const [ticks, clock] = [Field.TICKS, Field.CLOCK].map((field) => tail.readBigInt64BE(fields + field));
    // The bias, and then the count.
    const values = Buffer.alloc(16);
    values.writeBigInt64BE(ticks > clock ? ticks : clock);
    const end = fields + Field.END;
    await withFile(path, 'w', async (to) => {
      await copyData(from, 0, start, to, 0);
      await to.writev([tail.subarray(0, end), SUBSECTION, values, tail.subarray(end)], start);
    });
  });
  return { machine: { ...saved, stream: path }, time: (saved.cards[0].state as { time: number }).time };
}
