import { resolve } from 'node:path';
import { askCard } from '../server/control/socket.ts';
import { ALL_FAULTS } from '../server/control/requests.ts';
import { UsageError } from '../host/errors.ts';
import { columns, printLines } from './output.ts';
import { describeStatus } from './status-text.ts';

export async function ctl(
  args: { control: string; json?: boolean; seed?: string },
  words: string[],
): Promise<number> {
  if (words.join() === 'fault') {
    await printLines(columns(Object.entries(ALL_FAULTS)));
    return 0;
  }
  if (args.seed !== undefined && (words[0] !== 'fault' || words.length !== 3))
    throw new UsageError('--seed goes with a random fault, as in: fault loss 0.1 --seed 7');
  // The card may have another working folder.
  const file = words[0] === 'save' ? 1 : words[0] === 'insert' ? 2 : -1;
  words = words.map((word, index) => (index === file && word ? resolve(word) : word));
  const status = await askCard(args.control, args.seed === undefined ? words : [...words, args.seed]);
  if (args.json) await printLines([JSON.stringify(status)]);
  else if (words[0] === 'status') await printLines(describeStatus(status));
  return 0;
}
