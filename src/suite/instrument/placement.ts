import type { Processor } from '../../vm/lockstep/processor.ts';
import type { ModuleCode } from './module-code.ts';

const THIS_MODULE = '.gnu.linkonce.this_module';

/** Where each loaded section lies, by its index in the module's file. */
export type Placement = ReadonlyMap<number, number>;

/**
 * Finds a module in the memory of a guest that is about to run its init function, or returns undefined if it is
 * another. Each relocation in a section that has been found gives away the section that it points into.
 */
export async function findPlacement(
  code: ModuleCode,
  name: string,
  processor: Processor,
): Promise<Placement | undefined> {
  const read = (address: number, length: number): Promise<Buffer> =>
    processor.gdb.read('virtual', processor.widen(address), length);
  const descriptor = code.elf.sections.find((section) => section.name === THIS_MODULE);
  const start = Number(BigInt.asUintN(32, await processor.argument(0)));
  const nameAt = descriptor?.bytes.indexOf(`${name}\0`) ?? -1;
  if (!descriptor || nameAt < 0 || String(await read(start + nameAt, name.length + 1)) !== `${name}\0`)
    return undefined;

  const placement = new Map([[descriptor.index, start]]);
  for (const [index, base] of placement) {
    for (const { section, offset, symbol, addend, relative } of code.relocations) {
      if (section.index !== index || !symbol.section || placement.has(symbol.section.index)) continue;
      const stored = await read(base + offset, 4);
      if (stored.length === 0) continue;
      const target = stored.readInt32LE() + (relative ? base + offset : 0);
      placement.set(symbol.section.index, (target - addend - symbol.offset) >>> 0);
    }
  }
  return placement;
}
