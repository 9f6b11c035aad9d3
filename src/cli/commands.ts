import { createRequire } from 'node:module';
import type { Argv } from 'yargs';
import { UsageError } from '../host/errors.ts';
import type { CardOptions } from '../server/adapter/settings.ts';
import { sharedArguments, splitCards } from './next-card.ts';
import {
  CARD_OPTIONS,
  JSON_OPTION,
  KERNEL_OPTION,
  QEMU_OPTION,
  RULES_OPTION,
  SLOT_OPTIONS,
  optionalText,
  requiredText,
} from './options.ts';
import type { RunArguments } from './run.ts';

const require = createRequire(import.meta.url);
/** Its CommonJS build is one file, and loads in half the time. */
const yargs = require('yargs/yargs') as (args: string[]) => Argv;

/** Each command's code is loaded when it runs, which keeps the start short. */
type Action = () => Promise<number>;

const FILE = { type: 'string', demandOption: true, describe: 'A file made with --trace' } as const;
const TO_OPTION = { to: optionalText('Stop at this time, in seconds') };

const DEMO_OPTIONS = {
  ...CARD_OPTIONS,
  ...QEMU_OPTION,
  ...KERNEL_OPTION,
  module: optionalText('A built Linux module to drive the card', "the kernel's tlan"),
  source: optionalText("A folder with a Linux module's source, to build and load"),
} as const;

const RUN_OPTIONS = {
  ...CARD_OPTIONS,
  ...SLOT_OPTIONS,
  'next-card': { type: 'boolean', describe: 'The card options after this are those of another card' },
  images: optionalText('A folder of floppy and CD images for the page to offer'),
  resume: optionalText('Go on with a machine that "ctl save" wrote'),
  revert: {
    type: 'boolean',
    describe: 'With --resume: start from new copies of the disks as they were saved',
  },
  ...QEMU_OPTION,
} as const;

const SERVE_OPTIONS = {
  socket: requiredText('The vfio-user socket to create'),
  libvirt: { type: 'boolean', describe: "Print XML for a libvirt domain, not QEMU's arguments" },
  'qemu-user': optionalText('Open the socket to the user that QEMU runs as', "with --libvirt, libvirt's"),
  ...CARD_OPTIONS,
  ...SLOT_OPTIONS,
} as const;

function parserOf(words: string[]): Argv {
  return yargs(words)
    .check((args) => {
      const repeated = Object.keys(args).find(
        (key) => !['_', 'request', 'baseline'].includes(key) && Array.isArray(args[key]),
      );
      if (args.nextCard !== undefined) return '--next-card takes no value';
      if (repeated === undefined) return true;
      const isOfCard = words[0] === 'run' && ['board', 'mac', 'netdev'].includes(repeated);
      return `--${repeated} was given twice${isOfCard ? "; put --next-card before another card's options" : ''}`;
    })
    .parserConfiguration({
      'boolean-negation': false,
      'dot-notation': false,
      'parse-positional-numbers': false,
    })
    .strict()
    .detectLocale(false)
    .version(packageVersion())
    .wrap(Math.min(110, process.stdout.columns ?? 110))
    .exitProcess(false)
    .fail((message: string | null, error: Error | undefined) => {
      // yargs hands a failed check's error back to us.
      throw error instanceof UsageError
        ? error
        : new UsageError(`${message ?? error?.message}; see "thunderlan --help"`);
    });
}

function traceCommands(parser: Argv, choose: (action: Action) => void): Argv {
  const reports = (): Promise<typeof import('./trace-reports.ts')> => import('./trace-reports.ts');
  return parser
    .command(
      'show <file>',
      'Decode a trace for people',
      (command) =>
        command.positional('file', FILE).options({
          frame: {
            ...optionalText("Tell this frame's story; its number is the packet's in Wireshark"),
            conflicts: ['only', 'all', 'grep', 'from', 'to'],
          },
          only: optionalText('Only these kinds of line, such as mii,irq'),
          all: { type: 'boolean', describe: 'Also each pin move, timer tick and signal to QEMU' },
          grep: optionalText('Only lines that contain this text'),
          from: optionalText('Start at this time, in seconds'),
          ...TO_OPTION,
          ...JSON_OPTION,
        }),
      (args) => choose(async () => (await import('./trace-show.ts')).show(args)),
    )
    .command(
      'check <file>',
      'List the rules that the driver broke',
      (command) => command.positional('file', FILE).options({ rules: RULES_OPTION, ...JSON_OPTION }),
      (args) => choose(async () => (await reports()).check(args)),
    )
    .command(
      'replay <file>',
      'Feed a trace to a fresh card and compare',
      (command) => command.positional('file', FILE),
      (args) => choose(async () => (await reports()).replay(args)),
    )
    .command(
      'diff <file> <other>',
      'Compare what two drivers did, timing aside',
      (command) => command.positional('file', FILE).positional('other', FILE).options(JSON_OPTION),
      (args) => choose(async () => (await reports()).diff(args)),
    )
    .command(
      'coverage <file>',
      'List the registers and features that a driver used',
      (command) => command.positional('file', FILE).options(JSON_OPTION),
      (args) => choose(async () => (await reports()).coverage(args)),
    )
    .command(
      'export <file> <out>',
      'Write a trace as a timeline that Perfetto opens',
      (command) =>
        command.positional('file', FILE).positional('out', { ...FILE, describe: 'The JSON file to write' }),
      (args) => choose(async () => (await import('./trace-export.ts')).exportTrace(args)),
    )
    .command(
      'view <file>',
      'Open a trace in the inspector page',
      (command) => command.positional('file', FILE).options({ inspect: CARD_OPTIONS.inspect, ...TO_OPTION }),
      (args) => choose(async () => (await import('./trace-view.ts')).view(args)),
    )
    .demandCommand(1, 'trace needs one of show, check, replay, diff, coverage, export and view');
}

function packageVersion(): string {
  return (require('thunderlan/package.json') as { version: string }).version;
}

/** Returns the exit status. */
export async function runCommandLine(argv: string[]): Promise<number> {
  // What follows -- is QEMU's, and must reach it untouched.
  const own = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
  const rest = argv.slice(own.length + 1);
  if (rest.length > 0 && !own.includes('run') && !own.includes('test'))
    throw new UsageError('only "thunderlan run" and "thunderlan test" take arguments after --');
  if (own.includes('--next-card') && !own.includes('run'))
    throw new UsageError('only "thunderlan run" takes --next-card; with serve, start a server for each card');
  let action: Action = () => Promise.resolve(0);
  const choose = (chosen: Action): void => void (action = chosen);
  const machine = { ...QEMU_OPTION, ...KERNEL_OPTION };

  // They load the whole suite.
  const testOptions = own.includes('test') ? (await import('./test-options.ts')).TEST_OPTIONS : {};

  const [first, ...further] = own.includes('run') ? splitCards(own) : [own];
  const helps = further.flat().filter((word) => word === '--help');

  await parserOf([...first, ...helps])
    .scriptName('thunderlan')
    .usage('A Texas Instruments ThunderLAN network card for QEMU.\n\nUsage: $0 <command> [options]')
    .command('demo', 'Boot a small Linux guest on the card', DEMO_OPTIONS, (args) =>
      choose(async () => (await import('./demo.ts')).demo(args)),
    )
    .command('run', 'Start the card and QEMU: run [options] -- <QEMU arguments>', RUN_OPTIONS, (args) =>
      choose(async () => {
        const parse = (words: string[]): RunArguments =>
          parserOf(['run', ...words])
            .command('run', false)
            .options(RUN_OPTIONS)
            .parseSync();
        const cards = [args, ...further.map(parse)];
        return (await import('./run.ts')).run(sharedArguments(cards), cards as CardOptions[], rest);
      }),
    )
    .command(
      'test',
      'Test a driver: a Linux module, or with -- <QEMU arguments> any system',
      testOptions,
      (args) => choose(async () => (await import('./test.ts')).test(args, rest)),
    )
    .command('serve', 'Start the card alone, for a QEMU started elsewhere', SERVE_OPTIONS, (args) =>
      choose(async () => (await import('./serve.ts')).serve(args)),
    )
    .command('setup', 'Fetch what is missing: QEMU, libslirp and the built-in guest', machine, (args) =>
      choose(async () => (await import('./setup.ts')).setup(args)),
    )
    .command('doctor', 'Say what is missing and how to get it', machine, (args) =>
      choose(async () => (await import('./setup.ts')).doctor(args)),
    )
    .command('boards', 'List the boards', JSON_OPTION, ({ json }) =>
      choose(async () => (await import('./boards.ts')).listBoards(json)),
    )
    .command('eeprom', 'Read an EEPROM image or dump: show', (parser) =>
      parser
        .command(
          'show <file>',
          'Decode its identity, address, records and checksums',
          (command) =>
            command
              .positional('file', {
                ...FILE,
                describe: '256 raw bytes, or a dump by ethtool -e, xxd or hexdump -C',
              })
              .options({
                board: optionalText("Expect this board's layout, whatever the identity"),
                ...JSON_OPTION,
              }),
          (args) => choose(async () => (await import('./eeprom.ts')).showEeprom(args)),
        )
        .demandCommand(1, 'eeprom needs show'),
    )
    .command(
      'ctl <request..>',
      'Control a running card',
      (command) =>
        command
          .positional('request', {
            type: 'string',
            array: true,
            demandOption: true,
            describe:
              'status | link up|down | link partner SPEC | fault [NAME [N]] | forward add|remove SPEC | insert DRIVE FILE | eject DRIVE | reset | pause | continue | power off | save FILE',
          })
          .options({
            control: requiredText("The card's control socket"),
            seed: optionalText('The seed of a random fault'),
            ...JSON_OPTION,
          }),
      (args) => choose(async () => (await import('./ctl.ts')).ctl(args, args.request)),
    )
    .command('trace', 'Read a recording: show, check, replay, diff, coverage, export, view', (parser) =>
      traceCommands(parser, choose),
    )
    .demandCommand(1, 'a command is needed')
    .parseAsync();
  return action();
}
