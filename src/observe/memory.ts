import { MAX_FRAGMENTS, listSize, type List } from '../device/chip/list.ts';
import type { Peek } from '../device/pci/function.ts';

/** Fills `list` with a list as the chip would fetch it now. */
export function peekList(peek: Peek, address: number, oneFragment: boolean, list: List): List | undefined {
  // A zero count ends the buffers.
  if (oneFragment) list.bytes.writeUInt32LE(0, listSize(1));
  return peek(address, list.bytes, listSize(oneFragment ? 1 : MAX_FRAGMENTS)) ? list : undefined;
}
