import type { Card } from '../board/card.ts';
import { MAX_FRAGMENTS, RX, listSize, type List } from '../chip/list.ts';
import { DIO, NetConfig } from '../chip/registers.ts';

/** A look at guest memory that the card does not notice. False where the memory is not shared. */
export type Peek = (address: number, into: Buffer, length: number) => boolean;

/** Fills `list` with a channel's list as the chip would fetch it now. */
export function peekList(
  { chip }: Card,
  peek: Peek,
  channel: number,
  address: number,
  list: List,
): List | undefined {
  const oneFragment = channel === RX && chip.dio.has(DIO.NetConfig, NetConfig.OneFrag);
  // A zero count ends the buffers.
  if (oneFragment) list.bytes.writeUInt32LE(0, listSize(1));
  return peek(address, list.bytes, listSize(oneFragment ? 1 : MAX_FRAGMENTS)) ? list : undefined;
}
