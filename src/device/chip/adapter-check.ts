import { RX } from './list.ts';
import { CheckWord, HOST } from './registers.ts';

/** Stops the chip. `fields` are CheckWord's List and Read bits. */
export type RaiseCheck = (code: number, channel: number, fields: number) => void;

const CHANNEL_SHIFT = HOST.HOST_CMD.fields.Ch_Sel[1];

export function checkWord(code: number, channel: number, fields: number): number {
  return code | fields | (channel === RX ? CheckWord.Rx : channel << CHANNEL_SHIFT);
}
