import { count, memory, type Fields } from '../pci/state.ts';
import { MAX_UNACKED } from './interrupts.ts';
import { Cstat, type List } from './list.ts';

const REMEMBERED = MAX_UNACKED + 1;
/** Each entry is a list's address, its forward pointer, and the size that the chip wrote. */
const ENTRY = 10;

/**
 * The Rx lists that the chip has filled lately, as it left them. A driver need not clear Frm_Cmp in a list that it
 * hands back, so that bit alone does not show a frame to be unread. The chip itself has no such memory.
 */
export class FilledLists {
  static readonly SAVED: Fields = { entries: memory, total: count, sinceGo: count };
  sinceGo = 0;
  private readonly entries = Buffer.alloc(REMEMBERED * ENTRY);
  private total = 0;

  add(address: number, forward: number, size: number): void {
    const at = (this.total++ % REMEMBERED) * ENTRY;
    this.entries.writeUInt32LE(address, at);
    this.entries.writeUInt32LE(forward, at + 4);
    this.entries.writeUInt16LE(size, at + 8);
    this.sinceGo++;
  }

  /** Whether the list at that address is among the latest so many, and untouched since, as far as it can be seen. */
  untouched(latest: number, address: number, list?: List): boolean {
    const { entries, total } = this;
    if (list && !(list.cstat & Cstat.Frm_Cmp)) return false;
    for (let age = 1; age <= Math.min(latest, total, REMEMBERED); age++) {
      const at = ((total - age) % REMEMBERED) * ENTRY;
      if (entries.readUInt32LE(at) !== address) continue;
      return (
        !list || (list.forward === entries.readUInt32LE(at + 4) && list.size === entries.readUInt16LE(at + 8))
      );
    }
    return false;
  }
}
