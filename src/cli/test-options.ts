import type { Options } from 'yargs';
import { UsageError } from '../host/errors.ts';
import { FLAG } from '../vm/option-check.ts';
import { OPTIONS, type SuiteOptions } from '../suite/index.ts';
import {
  CARD_OPTIONS,
  JSON_OPTION,
  KERNEL_OPTION,
  QEMU_OPTION,
  optionalText,
  type CommandArguments,
} from './options.ts';

const SHARED: Partial<Record<string, Options>> = { ...CARD_OPTIONS, ...KERNEL_OPTION, ...QEMU_OPTION };
const FLAGS = OPTIONS.flatMap(({ flag, ...row }) => (flag ? { ...row, flag } : []));

/** What concerns the terminal and the exit status, and so is no option of the suite's. */
const COMMAND_OPTIONS = {
  list: { type: 'boolean', describe: 'Print the scenarios' },
  ...JSON_OPTION,
  ktap: { type: 'boolean', describe: 'Print KTAP' },
  gdb: { type: 'boolean', describe: 'Start gdb on the guest, at the cause of the first failure' },
  at: optionalText("With --gdb: stop at this time of the scenario's trace, in seconds"),
  bisect: {
    type: 'boolean',
    describe: 'End with status 125 if the driver does not build, or the kernel boot',
  },
  inspect: CARD_OPTIONS.inspect,
  'log-level': CARD_OPTIONS['log-level'],
} as const;

export type TestArguments = CommandArguments &
  Partial<Record<'list' | 'json' | 'ktap' | 'gdb' | 'bisect', boolean>> &
  Record<string, unknown>;

function flagOf(row: (typeof FLAGS)[number]): Options {
  const { help = '', usual, flag } = row;
  if (row.kind === FLAG) return { type: 'boolean', describe: help };
  return { ...optionalText(help), ...SHARED[flag], ...(usual && { defaultDescription: usual }) };
}

export const TEST_OPTIONS = {
  ...(Object.fromEntries(FLAGS.map((row) => [row.flag, flagOf(row)])) as object),
  ...COMMAND_OPTIONS,
};

export function suiteOptionsOf(args: TestArguments, qemuArgs: string[]): SuiteOptions {
  const options: SuiteOptions = Object.fromEntries(
    FLAGS.map((row) => {
      const given = args[row.flag];
      return [row.name, typeof given === 'string' && row.parse ? row.parse(given) : given];
    }),
  );
  if (qemuArgs.length === 0) return options;
  if (options.kernel === undefined) return { ...options, kernel: false, qemuArgs };
  throw new UsageError('--kernel is for the built-in guest; leave it out, or what follows --');
}
