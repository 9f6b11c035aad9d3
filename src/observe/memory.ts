import { List, MAX_FRAGMENTS, RX, listSize } from '../chip/list.ts';
import type { Card } from '../board/card.ts';
import { DIO, NetConfig } from '../chip/registers.ts';

/** A look at guest memory that the card does not notice. Undefined where the memory is not shared. */
export type Peek = (address: number, length: number) => Buffer | undefined;

/** A channel's list as the chip would fetch it now. */
export function peekList({ chip }: Card, peek: Peek, channel: number, address: number): List | undefined {
  const oneFragment = channel === RX && chip.dio.has(DIO.NetConfig, NetConfig.OneFrag);
  const bytes = peek(address, listSize(oneFragment ? 1 : MAX_FRAGMENTS));
  return bytes && new List(bytes);
}
