import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { optionValue } from './arguments.ts';
import { CommandLine } from './command-line.ts';

const NAME = 'keep-di.rom';
const PACKAGE = dirname(createRequire(import.meta.url).resolve('thunderlan/package.json'));

/** Makes up for SeaBIOS changing DI, which TI's DOS driver does not survive. Its source lies beside it. */
export const OPTION_ROM = join(PACKAGE, 'qemu-configs', NAME);

/** What to add to these QEMU arguments, once for a machine: QEMU refuses a second ROM of one name. */
export function optionRomArguments(qemuArgs: string[] = []): string[] {
  const given = new CommandLine(qemuArgs).values('option-rom').some((value) => value.includes(NAME));
  return given ? [] : ['-option-rom', `romfile=${optionValue(OPTION_ROM)}`];
}
